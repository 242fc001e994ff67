import { expect, test } from 'vitest';
import { checkAgreement, lateStartOf } from './programs.js';

const allVerdicts = ['fails', 'fits', 'over-budget', 'refuses', 'spills'];

test('for every pair of built-in GPUs, the verdict is that of running the program there', () => {
  expect(checkAgreement({ seed: 2, numRuns: 50 })).toEqual(allVerdicts);
}, 300_000);

test('so it is for a recording that begins mid-run', () => {
  expect(checkAgreement({ seed: 3, numRuns: 30 }, lateStartOf)).toEqual(allVerdicts);
}, 300_000);
