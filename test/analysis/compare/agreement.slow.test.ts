import { expect, test } from 'vitest';
import { checkAgreement, lateStartOf } from './programs.js';

const allVerdicts = ['fails', 'fits', 'over-budget', 'refuses', 'spills'];

test('for every pair of built-in GPUs, the verdict is that of running the program there', () => {
  expect(checkAgreement({ seed: 2, numRuns: 50 })).toEqual(allVerdicts);
}, 300_000);

test('so it is for a recording that begins mid-run', () => {
  // Few generated programs are refused and then get to their end.
  const refused = [
    { call: 'images', count: 2, side: 4096 },
    { call: 'buffers', count: 12, sizeMiB: 600, usage: 0x80, options: {}, tries: true },
  ];
  expect(checkAgreement({ seed: 3, numRuns: 31, examples: [[refused]] }, lateStartOf)).toEqual(allVerdicts);
}, 300_000);
