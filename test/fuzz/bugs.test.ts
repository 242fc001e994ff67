import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { runScenario } from '../../replay/fuzz/index.js';
import { openBytes } from '../../replay/import/open.js';
import { root } from '../needs.js';

const bugs = join(root, 'traces/bugs');
const names = readdirSync(bugs).flatMap((file) => (file.endsWith('.json') ? [file.slice(0, -5)] : []));

test.for(names)('the stored failure %s now passes, and its trace still replays', (name) => {
  const { violation, calls } = runScenario(JSON.parse(readFileSync(join(bugs, `${name}.json`), 'utf8')));
  expect(violation).toBeUndefined();
  expect(calls).toBeGreaterThan(0);
  expect(summarizeTrace(openBytes(readFileSync(join(bugs, `${name}.vkl`)))).events).toBeGreaterThan(0);
});
