import { expect } from 'vitest';
import { createAllocator } from '../../src/index.js';
import { openDriver } from './drivers.js';

/** An allocator on `device` that is destroyed when the test ends, and must have nothing left in it by then. */
export function allocatorOn(context, device, settings = {}) {
  const allocator = createAllocator({ device, onLeaks() {}, ...settings });
  context.onTestFinished(() => expect(allocator.destroy()).toEqual([]));
  return allocator;
}

/** A driver under the validation layer, with an allocator on it. */
export function openAllocator(context, driver, options = {}, settings = {}) {
  const device = openDriver(context, driver, options);
  return { device, allocator: allocatorOn(context, device, settings) };
}

/** Destroys results of `createBuffer` and `createImage`. */
export function destroyAll(allocator, resources) {
  for (const { buffer, image, allocation } of resources) {
    if (buffer) allocator.destroyBuffer(buffer, allocation);
    else allocator.destroyImage(image, allocation);
  }
}
