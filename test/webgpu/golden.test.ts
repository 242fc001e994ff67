// Traces that Chromium recorded. What they tell must stay the same in every release.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { capabilitiesOf, findLeaks } from '../../replay/index.js';
import { root } from '../needs.js';
import { replay } from './traces.js';

const golden = (name) => replay(readFileSync(join(root, 'traces/v1', name)));
const summed = (groups) => groups.map(({ label, count, bytes, stack }) => [label, count, bytes, stack[0].function]);

test("a tracker's golden trace keeps its figures and its leaks", () => {
  const { trace, ofType, liveBytes, peakBytes } = golden('webgpu.vkl');
  // Six faces with seven mips, a query set, a buffer, a canvas, and a spark for each frame.
  const held = 6 * 4 * 5461 + 64 + 1024 + 1024 + 60 * 512;
  expect([liveBytes, peakBytes]).toEqual([held, held - 512 + 4096]);
  expect(capabilitiesOf(trace.header)).toMatchObject({ api: 'webgpu', layout: false });
  expect(ofType('allocation-failed')).toMatchObject([{ name: 'weights', attempts: [{ reason: 'heap-limit' }] }]);
  const { growing, collected } = findLeaks(trace);
  expect(summed(growing)).toEqual([['spark', 60, 30_720, 'addSpark']]);
  expect(summed(collected)).toEqual([['forgotten', 1, 256, 'forget']]);
});

test("a buffer pool's golden trace keeps its figures and its leak", () => {
  const { trace, ofType, peakBytes } = golden('webgpu-pool.vkl');
  expect([ofType('allocated').length, peakBytes, ofType('defragmentation-ended').length]).toEqual([30, 7168, 4]);
  expect(capabilitiesOf(trace.header)).toMatchObject({ api: 'webgpu-pool', realLayout: true });
  expect(summed(findLeaks(trace).leaked)).toEqual([[expect.any(String), 1, 4, 'forgetOne']]);
});
