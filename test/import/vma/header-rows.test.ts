import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { root } from '../../needs.js';
import { replayed } from '../support.js';

// test/native/vma-program.cpp wrote it.
const golden = gunzipSync(readFileSync(join(root, 'traces/v1/vma-header.vkl.gz')));
const whole = replayed(golden);

/** Undefined for a file that is refused as such. */
function tryReplay(bytes) {
  try {
    return replayed(bytes);
  } catch (error) {
    expect(error.code, error.message).toBe('INVALID_FILE');
  }
}

test("the golden file has the program's leaks, each with its line and its callers", () => {
  const stacks = [];
  replayed(golden, ({ stack }, { type }) => type === 'allocated' && stacks.push(stack));
  expect(whole.header.origin).toBe('vma');
  expect(whole.ledger.totals()).toMatchObject({ allocationCount: 48 });
  expect(stacks[0].slice(0, 2)).toMatchObject([
    { file: 'vma-program.cpp', line: 117, module: '/tmp/game/game' },
    { buildId: expect.stringMatching(/^[0-9a-f]{40}$/), offset: expect.any(Number) },
  ]);
});

test('a file that is cut or damaged gives only true events, and is whole only if it gives all', () => {
  const place = fc.nat(golden.length - 1);
  const cut = place.map((length) => golden.subarray(0, length));
  const flipped = fc
    .tuple(place, fc.nat(7))
    .map(([at, bit]) => golden.map((byte, index) => (index === at ? byte ^ (1 << bit) : byte)));
  const property = fc.property(fc.oneof(cut, flipped), (bytes) => {
    const result = tryReplay(bytes);
    if (result === undefined) return;
    const expected = result.ending.truncated ? whole.events.slice(0, result.events.length) : whole.events;
    expect(JSON.stringify(result.events) === JSON.stringify(expected)).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 40, endOnFailure: true });
});
