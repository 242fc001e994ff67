// Wine's loader takes no layers, so the scenes play the loader's part themselves.
import { copyFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compileLayer } from '../../../replay/record/native/compile.js';
import { layerEnvironment } from '../../../replay/record/native/environment.js';
import { deviceProfiles } from '../../../src/index.js';
import { KiB, MiB } from '../../../src/internal.js';
import { cli, needProgram } from '../../needs.js';
import { givenWindowsNode, givenWine, onWindowsVulkan, windowsPath } from '../../windows/wine.js';
import { buildProgram, givenLayer, lineOf, placesOf, replayedWithStacks, strictWarnings } from './support.js';

const compiler = 'x86_64-w64-mingw32-gcc';
const options = { timeout: 400_000 };

function installScenes(context, { folder, path }) {
  const flags = ['-DSTAND_IN_LOADER', '-idirafter', '/usr/include', '-Wl,--build-id', '-static'];
  copyFileSync(buildProgram(context, 'scenes.c', flags, compiler, '.exe'), path('scenes.exe'));
  expect(compileLayer('windows', folder, { flags: strictWarnings })).toBeUndefined();
}

test('the DLL records, pretends, fails calls, keeps a flight and outlives its process', options, (context) => {
  needProgram(context, compiler);
  const wine = givenWine(context);
  installScenes(context, wine);
  const settingsOf = (output, run) =>
    Object.entries({ ...layerEnvironment('', { output, ...run }, {}), VKLEDGER_OUTPUT: output })
      .filter(([name]) => name.startsWith('VKLEDGER_'))
      .map(([name, value = '']) => `set "${name}=${value}"`);
  const runs = [
    ['leak.vkl', 'leak 3'],
    ['leak.vkl', 'lines 3'],
    ['flight.vkl', 'paths 3000', { flight: 128 * KiB }],
    ['killed.vkl', 'killed 2'],
    [
      'fill.vkl',
      'fill 3',
      { device: deviceProfiles['mali-g72'], heapLimits: { 0: 40 * MiB }, faults: [{ allocation: 1 }] },
    ],
    ['no\\such.vkl', 'leak 1'],
  ];
  // Wine takes seconds to start, so one script has all the runs.
  const lines = runs.flatMap(([output, scene, run]) => [...settingsOf(output, run), `scenes.exe ${scene}`]);
  writeFileSync(wine.path('runs.cmd'), ['@echo off', ...lines, 'echo %errorlevel%'].join('\r\n'));
  const { stdout, stderr } = wine.run('cmd', ['/c', 'runs.cmd'], onWindowsVulkan(context));
  expect(stdout.split(/\s+/)).toEqual(['[[-2,40,0],[0,40,16],[0,40,32],[-2,40,32]]', '0', '']);
  expect(stderr.match(/^vkledger.*/gm)).toEqual([expect.stringContaining('Cannot write no\\such.vkl')]);

  const read = (name) => replayedWithStacks(wine.path(name));
  const placesIn = ({ stack }) => placesOf(stack, [wine.folder]);
  const leak = read('leak.vkl');
  expect([leak.figures.frames, leak.ending.programEnd, leak.all('resource-left').length]).toEqual([3, 'exit', 5]);
  expect(placesIn(leak.all('resource-left')[0])).toContain(lineOf('leaks'));
  const allocated = read('leak.1.vkl').all('allocated');
  expect(allocated).toHaveLength(12);
  for (const event of allocated) expect(placesIn(event)).toContain(lineOf(`line ${event.size / 256}`));
  expect(statSync(wine.path('flight.vkl')).size).toBeLessThanOrEqual(128 * KiB);
  expect(placesIn(read('flight.vkl').live()[0])).toContain(lineOf('stays'));
  expect(read('killed.vkl')).toMatchObject({ figures: { allocations: 7 }, ending: { truncated: true } });
  expect(
    read('fill.vkl')
      .all('allocation-failed')
      .map(({ injected }) => injected),
  ).toEqual([true, undefined]);
});

test('record starts a .cmd, whose arguments arrive whole', options, (context) => {
  needProgram(context, compiler);
  const wine = givenWindowsNode(context);
  installScenes(context, wine);
  // Node for Windows finds this build in its cache.
  const cache = wine.path('cache');
  expect(
    givenLayer(context).runWith({ XDG_CACHE_HOME: cache }, 'layer', '-o', 'unused', '--platform', 'windows').status,
  ).toBe(0);
  writeFileSync(wine.path('my game.cmd'), '@echo off\r\necho %3\r\nscenes.exe %~1 %~2\r\nexit /b 5\r\n');
  const { before, env } = onWindowsVulkan(context);
  const words = ['record', '-o', 'game.vkl', '--', 'my game.cmd', 'leak', '2', 'a b'];
  const result = wine.node([windowsPath(cli), ...words], {
    before,
    env: { ...env, XDG_CACHE_HOME: cache },
  });
  expect(result).toMatchObject({ status: 5, stdout: '"a b"\r\n', stderr: expect.stringContaining('7 allocations') });
  expect(replayedWithStacks(wine.path('game.vkl')).all('resource-left')).toHaveLength(5);
});
