// The pages' output is real. After a change that moves it, `npx vitest run test/native/layer/walkthrough -u` rewrites it.
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cli, needProgram, root } from '../../needs.js';
import { givenLayer } from './support.js';

test.for([
  ['native.md', [0, 1, 0]],
  ['pretending.md', [1, 0, 1]],
])('%s shows what its commands print', async ([name, expected], context) => {
  needProgram(context, 'cc');
  const { folder, path, variables } = givenLayer(context);
  const example = path('examples/native/game.c');
  cpSync(join(root, 'examples/native/game.c'), example);
  const statuses = [];
  function runStep(commands) {
    const script = `exec 2>&1; vkledger() { "$NODE" "$CLI" "$@"; }\n${commands}`;
    const env = { ...process.env, ...variables, NODE: process.execPath, CLI: cli };
    const { status, stdout } = spawnSync('sh', ['-c', script], { cwd: folder, env, encoding: 'utf8' });
    statuses.push(status);
    // Folders, progress on a slow machine, and the processor in lavapipe's name differ from place to place.
    const output = stdout
      .replaceAll(`${realpathSync(folder)}/`, '')
      .replace(/^vkledger: \w+ \d+%\n/gm, '')
      .replace(/llvmpipe \(.*?\)/g, 'llvmpipe');
    return `\`\`\`sh\n${commands}\`\`\`\n\n\`\`\`text\n${output}\`\`\``;
  }
  function applyFix(block, before, after) {
    const source = readFileSync(example, 'utf8');
    expect(source).toContain(before);
    writeFileSync(example, source.replace(before, after));
    return block;
  }
  const page = join(root, 'docs', name);
  const followed = readFileSync(page, 'utf8').replace(
    /```sh\n([^`]*)```\n\n```text\n[\s\S]*?```|```diff\n-(.*)\n\+(.*)\n```/g,
    (block, commands, before, after) => (commands ? runStep(commands) : applyFix(block, before, after)),
  );
  await expect(followed).toMatchFileSnapshot(page);
  expect(statuses).toEqual(expected);
});
