import { expect, test } from 'vitest';
import { revoke } from '../../src/device/revoke.js';

test('each buffer is detached, also after one that cannot be', () => {
  const views = Array.from({ length: 3000 }, (_, index) => new Uint8Array(new ArrayBuffer(index + 2), 1));
  const fixed = new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer);
  for (const view of views.slice(0, 1000)) revoke(view);
  expect(() => revoke(fixed)).toThrow();
  for (const view of views) revoke(view);
  expect(fixed.length).toBe(65536);
  expect(views.filter((view) => view.buffer.byteLength > 0)).toEqual([]);
});
