import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ShardedMap } from '../../../src/allocator/memory/sharded-map.js';

test.each([
  ['ids', fc.maxSafeNat()],
  ['handles', fc.bigInt(1n, 2n ** 64n - 1n)],
])('a sharded map of %s answers as a Map does', (_, anyKey) => {
  const keys = fc.array(anyKey, { minLength: 1, maxLength: 6 });
  const steps = fc.array(fc.tuple(fc.nat(), fc.option(fc.nat())), { maxLength: 60, size: 'max' });
  fc.assert(
    fc.property(keys, steps, (pool, changes) => {
      const [sharded, plain] = [new ShardedMap(), new Map()];
      for (const [pick, value] of changes) {
        const key = pool[pick % pool.length];
        for (const map of [sharded, plain]) value === null ? map.delete(key) : map.set(key, value);
        expect(pool.map((each) => sharded.get(each))).toEqual(pool.map((each) => plain.get(each)));
      }
    }),
  );
});
