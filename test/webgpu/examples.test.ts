import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../needs.js';
import { needDawn } from './harness/index.js';
import { dawnPrelude, runNode } from './harness/programs.mjs';
import { samples } from './samples.js';

test('the meshes example compacts its buffers, gives the memory back and keeps every vertex', async (context) => {
  needDawn(context);
  const { stdout } = await runNode({ 'meshes.mjs': readFileSync(join(root, 'examples/meshes.mjs')) }, ['meshes.mjs']);
  const [loaded, , shrunk] = [...stdout.matchAll(/use (\d+) KiB of (\d+) KiB/g)].map((row) => row.slice(1).map(Number));
  expect(shrunk[1]).toBeLessThan(loaded[1] / 3);
  expect(shrunk[0]).toBeGreaterThan(shrunk[1] * 0.99);
  expect(stdout).toContain('667 of 667 meshes have their own vertices');
});

test.for(samples.filter(({ needsPage }) => !needsPage))(
  'the sample at $place runs',
  async ({ code, printed }, context) => {
    needDawn(context);
    const main = `${dawnPrelude}\nawait import('./sample.mjs');\nprocess.exit();`;
    const { stdout } = await runNode({ 'main.mjs': main, 'sample.mjs': code }, ['main.mjs']);
    expect(printed).not.toEqual([]);
    for (const text of printed) expect(`\n${stdout}`).toContain(`\n${text}\n`);
  },
);
