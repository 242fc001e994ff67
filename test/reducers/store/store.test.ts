import fc from 'fast-check';
import { expect, test } from 'vitest';
import { setFloat, setInt } from '../../../src/reducers/model/access.js';
import { Store } from '../../../src/reducers/store/store.js';

const snapshot = (store, length) => ({
  words: Array.from({ length }, (_, index) => store.ints[index] ?? 0),
  cells: [0, 600, 5000].map((key) => store.tables[0].get(key)),
  document: store.document,
});

const write = fc.record({
  index: fc.nat(255),
  value: fc.integer(),
  cell: fc.constantFrom(0, 600, 5000),
  kind: fc.nat(3),
});

function perform(store, writes) {
  for (const { index, value, cell, kind } of writes) {
    store.ensureLength(index + 2 + (index % 2));
    if (kind === 0) setInt(store, index, value);
    if (kind === 1) setFloat(store, index & ~1, value * 2 ** 20 + 1);
    if (kind === 2) store.setCell(0, cell, value);
    if (kind === 3) store.setDocument(value);
  }
}

// A short store is copied as soon as a version travels, and a long one is rerooted.
test.each([16, 1 << 14])('every version of a store of %i words equals a plain copy, through forks', (length) => {
  const step = fc.record({ from: fc.option(fc.nat()), writes: fc.array(write, { maxLength: 6 }), read: fc.nat() });
  const holds = fc.property(fc.array(step, { size: 'medium' }), (steps) => {
    const owned = Store.create(undefined, 0, length, 1);
    const model = Store.create(undefined, 0, length, 1);
    owned.owned = true;
    const versions = [{ version: owned.take(), copy: model.copy() }];
    for (const { from, writes, read } of steps) {
      const base = from === null ? undefined : versions[from % versions.length];
      const copy = base ? base.copy.copy() : model;
      const change = (store) => {
        perform(store, writes);
        return store.take();
      };
      perform(copy, writes);
      versions.push({ version: base ? Store.visit(base.version, change) : change(owned), copy: copy.copy() });
      const other = versions[read % versions.length];
      expect(Store.visit(other.version, (store) => snapshot(store, 260))).toEqual(snapshot(other.copy, 260));
      expect(snapshot(owned, 260)).toEqual(snapshot(model, 260));
    }
  });
  fc.assert(holds, { seed: 1, numRuns: 60 });
});

test('a held version stops pinning history once the journal outgrows the store', () => {
  const store = Store.create(undefined, 0, 1 << 15, 1);
  store.owned = true;
  setInt(store, 5, 77);
  const held = store.take();
  const chainLength = () => {
    let length = 0;
    for (let version = held; version; version = version.next) length++;
    return length;
  };
  const churn = () => {
    for (let step = 0; step < 200_000; step++) {
      setInt(store, (step * 7919) % (1 << 15), step + 1);
      store.take();
      store.settle();
    }
  };
  churn();
  const afterFirst = chainLength();
  churn();
  expect(chainLength()).toBe(afterFirst);
  const old = Store.visit(held, (visited) => visited.ints.slice(0, 1 << 15));
  expect([old[5], old.filter((word) => word !== 0).length]).toEqual([77, 1]);
});

test('a sliced copy equals the store when it ends, though the store changed, grew and travelled meanwhile', () => {
  const store = Store.create(undefined, 0, 1 << 16, 1);
  store.owned = true;
  const early = store.take();
  const sliced = store.beginCopy();
  let copy = sliced.step();
  for (let step = 1; !copy; step++) {
    if (step === 3) store.ensureLength(1 << 19);
    setInt(store, step, step);
    setInt(store, store.ints.length - step, step);
    Store.visit(early, (visited) => setInt(visited, 100, -1));
    copy = sliced.step();
  }
  expect(copy.ints[3]).toBe(3);
  expect(store.ints.every((word, index) => word === copy.ints[index])).toBe(true);
});

test('a sliced copy takes over the memory of a spent one, unless the store has outgrown it', () => {
  const store = Store.create(undefined, 0, 1 << 15, 1);
  const copyOver = (spent) => {
    const sliced = store.beginCopy(spent);
    for (let step = 1; ; step++) {
      setInt(store, step, store.ints[step] + 1);
      const copy = sliced.step();
      if (copy) return copy;
    }
  };
  const first = copyOver(undefined);
  setInt(store, 20000, 7);
  const second = copyOver(first);
  expect([second.ints.buffer === first.ints.buffer, second.ints[1], second.ints[20000]]).toEqual([true, 2, 7]);
  store.ensureLength(1 << 16);
  const third = copyOver(second);
  expect([third.ints.buffer === second.ints.buffer, third.ints[1], third.ints[20000]]).toEqual([false, 3, 7]);
});
