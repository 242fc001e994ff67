import { execFileSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildName, compileLayer, libraryNames } from '../../replay/record/native/compile.js';
import { layersFolder } from '../../replay/record/native/environment.js';
import { foldStack } from '../../replay/symbols/fold.js';
import { StackResolver } from '../../replay/symbols/resolve.js';
import { jsonOf } from '../cli/run.js';
import { cli, needProgram, root } from '../needs.js';
import { givenWindowsNode, onWindowsVulkan, windowsPath } from './wine.js';

test("a sweep finds a crash behind the program's filter, an abort and a leak", { timeout: 180_000 }, (context) => {
  const { node, path } = givenWindowsNode(context);
  const flags = ['-O2', '-g', '-Wl,--build-id', '-DSTAND_IN_LOADER', '-idirafter', '/usr/include'];
  const source = join(root, 'test/windows/swept.c');
  execFileSync(needProgram(context, 'x86_64-w64-mingw32-gcc'), [...flags, source, '-o', path('game.exe')]);
  const cached = path(join('cache/vkledger', buildName('windows'), layersFolder));
  expect(compileLayer('windows', cached)).toBeUndefined();
  copyFileSync(join(cached, libraryNames.windows), path(libraryNames.windows));

  const vulkan = onWindowsVulkan(context);
  const env = { ...vulkan.env, XDG_CACHE_HOME: windowsPath(path('cache')) };
  const { runs, findings } = jsonOf(
    node([windowsPath(cli), 'sweep', '--json', '--', 'game.exe'], { ...vulkan, env }),
    1,
  );
  const resolver = new StackResolver({ symbols: [path('game.exe')] });
  const summaries = findings.map(({ outcome, signal, crashStack = [], leaked }) => [
    signal ?? outcome,
    leaked?.length ?? foldStack(resolver.resolve(crashStack))[0].line,
  ]);
  expect([runs, summaries.sort()]).toEqual([
    9,
    [
      ['SIGABRT', 10],
      ['exception 0xc0000005', 9],
      ['leak', 3],
    ],
  ]);
});
