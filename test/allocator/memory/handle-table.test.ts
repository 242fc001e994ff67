import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HandleTable } from '../../../src/allocator/memory/handle-table.js';

test('a handle table answers as a Map does, while it grows', () => {
  const handles = fc.tuple(fc.bigInt(1n, 2n ** 63n), fc.constantFrom(1n, 64n, 2n ** 32n + 1n, 2n ** 40n));
  const steps = fc.array(fc.tuple(fc.nat(300), fc.nat(3)), { maxLength: 900, size: 'max' });
  const holds = fc.property(handles, steps, ([first, stride], changes) => {
    const [table, plain, latest] = [new HandleTable(), new Map(), new Map()];
    for (const [pick, kind] of changes) {
      const handle = first + BigInt(pick) * stride;
      if (kind > 0) {
        const entry = { handle, hash: 0, nextInBucket: undefined };
        table.add(entry);
        for (const map of [plain, latest]) map.set(handle, entry);
      } else if (latest.has(handle)) {
        table.delete(latest.get(handle));
        plain.delete(handle);
      }
    }
    expect(table.size).toBe(plain.size);
    expect([...latest.keys()].filter((handle) => table.get(handle) !== plain.get(handle))).toEqual([]);
  });
  fc.assert(holds, { seed: 1, numRuns: 40 });
});
