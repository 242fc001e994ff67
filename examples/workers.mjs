// Worker threads share one VkDevice, and each runs its own allocator on it. No locks are needed.
//
//   node examples/workers.mjs [--validation]
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { BufferUsage, createAllocator } from 'vkledger';
import { adoptVulkan, openVulkan } from 'vkledger/vulkan';

const workerCount = 3;
const buffersEach = 1000;

if (isMainThread) {
  const gpu = openVulkan({ validation: process.argv.includes('--validation') });
  let intact = 0;
  const workers = Array.from({ length: workerCount }, (_, index) => {
    const worker = new Worker(new URL(import.meta.url), { workerData: { shared: gpu.share(), mark: index + 1 } });
    return worker.on('message', (count) => {
      intact += count;
    });
  });
  // The device has to outlive every worker's use of it.
  await Promise.all(workers.map((worker) => once(worker, 'exit')));
  gpu.destroy();

  const total = workerCount * buffersEach;
  console.log(`${workerCount} workers made ${total} buffers on one VkDevice, and ${intact} kept their bytes.`);
  for (const message of gpu.validationMessages) console.error(message);
  process.exitCode = intact === total && gpu.validationMessages.length === 0 ? 0 : 1;
} else {
  const allocator = createAllocator({ device: adoptVulkan(workerData.shared) });
  const made = Array.from({ length: buffersEach }, (_, index) => {
    const bytes = Buffer.alloc(256 + index, `${workerData.mark}:${index}`);
    const info = { size: bytes.length, usage: BufferUsage.VertexBuffer };
    const { buffer, allocation } = allocator.createBuffer(info, { hostAccess: 'random' });
    allocator.copyMemoryToAllocation(bytes, allocation);
    return { buffer, allocation, bytes };
  });

  let intact = 0;
  for (const { buffer, allocation, bytes } of made) {
    const read = Buffer.alloc(bytes.length);
    allocator.copyAllocationToMemory(allocation, 0, read);
    if (read.equals(bytes)) intact++;
    allocator.destroyBuffer(buffer, allocation);
  }
  allocator.destroy();
  parentPort.postMessage(intact);
}
