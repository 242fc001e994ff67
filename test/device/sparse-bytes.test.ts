import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SparseBytes } from '../../src/device/sparse-bytes.js';

const size = 100_000;
const step = fc.record({
  action: fc.constantFrom('write', 'open', 'write through view', 'close', 'close all', 'copy'),
  offset: fc.oneof(fc.nat(size - 1), fc.constantFrom(0, 16383, 16384, 32768)),
  length: fc.oneof(fc.integer({ min: 1, max: 70_000 }), fc.constantFrom(1, 16384)),
  value: fc.constantFrom(0, 0, 1, 7, 255),
});

test('sparse bytes with views behave as one flat array', () => {
  const property = fc.property(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
    const bytes = new SparseBytes();
    const other = new SparseBytes();
    const model = Buffer.alloc(size);
    const otherModel = Buffer.alloc(size + 5).fill(9, 40_000, 41_000);
    other.write(0, otherModel);
    let views = [];
    for (const { action, offset, value, ...rest } of steps) {
      const length = Math.min(rest.length, size - offset);
      const chosen = views[offset % views.length];
      if (action === 'write') {
        bytes.write(offset, model.fill(value, offset, offset + length).subarray(offset, offset + length));
      } else if (action === 'copy') {
        bytes.copyFrom(other, offset + 5, offset, length);
        otherModel.copy(model, offset, offset + 5, offset + 5 + length);
      } else if (action === 'open' && !bytes.hasView(offset, length)) {
        views.push({ offset, view: bytes.openView(offset, length) });
      } else if (action === 'write through view' && chosen) {
        model.set(chosen.view.fill(value, 0, length), chosen.offset);
      } else if (action === 'close' && chosen) {
        bytes.closeView(chosen.offset, chosen.view);
        views = views.filter((each) => each !== chosen);
      } else if (action === 'close all') {
        bytes.closeViews(true);
        views = [];
      }
      const seen = Buffer.alloc(size, 3);
      bytes.read(0, seen);
      expect(seen.equals(model)).toBe(true);
      for (const open of views)
        expect(model.subarray(open.offset, open.offset + open.view.length).equals(open.view)).toBe(true);
    }
  });
  fc.assert(property, { numRuns: 150, seed: 1 });
});

test('only pages that hold something are stored, at any offset', () => {
  const bytes = new SparseBytes();
  bytes.closeView(2 ** 34, bytes.openView(2 ** 34, 2 ** 22));
  bytes.write(0, new Uint8Array(2 ** 20));
  expect(bytes.storedBytes).toBe(0);
  bytes.write(2 ** 40, Uint8Array.of(1));
  expect(bytes.storedBytes).toBe(16384);
  bytes.write(2 ** 40, new Uint8Array(16384));
  expect(bytes.storedBytes).toBe(0);
});
