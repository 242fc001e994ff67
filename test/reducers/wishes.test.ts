import { expect, test } from 'vitest';
import { checkpointParts, Ledger, restoreCheckpoint } from '../../src/internal.js';
import { buf, givenAllocator, runPasses, seeded, times } from '../given.js';

test('each allocation keeps its wish through reuse, moves and checkpoints, with more sets than a record can number', () => {
  const { allocator } = givenAllocator();
  const sets = [undefined, ...times(40, (index) => ({ usage: 'gpu-only', priority: (index + 1) / 64 }))];
  const below = seeded(3);
  const wishes = new Map();
  const moments = times(4, () => {
    for (let made = 0; made < 400; made++) {
      const options = sets[below(sets.length)];
      wishes.set(allocator.allocateMemory(buf(16384), options), options);
    }
    for (const allocation of [...wishes.keys()].filter(() => below(3) > 0)) {
      allocator.freeMemory(allocation);
      wishes.delete(allocation);
    }
    return { state: allocator.state, expected: new Map(wishes) };
  });
  runPasses(allocator, { algorithm: 'full' });
  moments.push({ state: allocator.state, expected: wishes });

  const last = moments.slice(-2).map(({ state }) => Ledger.from(state));
  expect([...wishes.keys()].some((id) => last[0].allocation(id).block !== last[1].allocation(id).block)).toBe(true);
  for (const { state, expected } of moments) {
    const ledger = Ledger.from(state);
    for (const each of [ledger, restoreCheckpoint(ledger.setup, checkpointParts(ledger))]) {
      expect([...expected.keys()].map((id) => each.allocation(id).options)).toEqual([...expected.values()]);
    }
  }
});
