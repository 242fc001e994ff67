import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { need, root } from '../needs.js';

const patches = readdirSync(import.meta.dirname).filter((name) => name.endsWith('.patch'));

// Finding each fault takes a minute in all, and is left to scripts/mutants.mjs.
test.for(patches)('%s still applies to the source', (name, context) => {
  const patch = join(import.meta.dirname, name);
  const { error, status, stderr } = spawnSync('git', ['apply', '--check', '--unidiff-zero', patch], {
    cwd: root,
    encoding: 'utf8',
  });
  need(context, !error, 'git on the PATH');
  expect([status, stderr]).toEqual([0, '']);
});
