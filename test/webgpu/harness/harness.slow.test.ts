import { expect, test } from 'vitest';
import { inChromium, onDawn } from './index.js';

async function readBack({ device }, values) {
  const buffer = device.createBuffer({ size: 4, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
  device.queue.writeBuffer(buffer, 0, new Uint8Array(values));
  await buffer.mapAsync(GPUMapMode.READ);
  return new Uint8Array(buffer.getMappedRange().slice(0));
}

test.for([
  ['Dawn', onDawn],
  ['Chromium', inChromium],
])('%s runs a program on a real device, and gives back its bytes', async ([, run], context) => {
  expect([...(await run(context, readBack, [1, 2, 3, 4]))]).toEqual([1, 2, 3, 4]);
});
