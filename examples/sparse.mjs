// A sparse buffer of 256 MiB, of which only three pages have memory. vkledger gives the pages; binding is plain Vulkan.
//
//   node examples/sparse.mjs [--validation]
import koffi from 'koffi';
import { Access, BufferCreate, BufferUsage, createAllocator, PipelineStage, StructureType } from 'vkledger';
import { openVulkan } from 'vkledger/vulkan';

const gpu = openVulkan({ validation: process.argv.includes('--validation'), features: { sparseBinding: true } });
const allocator = createAllocator({ device: gpu });

const [u32, u64, pointer] = ['uint32_t', 'uint64_t', 'void *'];
const command = (name, result, ...parameters) =>
  koffi.decode(gpu.getProcAddress(name), koffi.proto(result, parameters));
const MemoryBind = koffi.struct({ resourceOffset: u64, size: u64, memory: u64, memoryOffset: u64, flags: u32 });
const BufferBind = koffi.struct({ buffer: u64, bindCount: u32, pBinds: koffi.pointer(MemoryBind) });
const BindSparseInfo = koffi.struct({
  sType: u32,
  pNext: pointer,
  waitSemaphoreCount: u32,
  pWaitSemaphores: pointer,
  bufferBindCount: u32,
  pBufferBinds: koffi.pointer(BufferBind),
  imageOpaqueBindCount: u32,
  pImageOpaqueBinds: pointer,
  imageBindCount: u32,
  pImageBinds: pointer,
  signalSemaphoreCount: u32,
  pSignalSemaphores: pointer,
});

/** A renderer would pass semaphores, and not wait. */
function bindSparse(buffer, pBinds) {
  const pBufferBinds = { buffer, bindCount: pBinds.length, pBinds };
  const info = { sType: StructureType.BindSparseInfo, bufferBindCount: 1, pBufferBinds };
  const result =
    command('vkQueueBindSparse', 'int', u64, u32, koffi.pointer(BindSparseInfo), u64)(gpu.queue, 1, info, 0) ||
    command('vkQueueWaitIdle', 'int', u64)(gpu.queue);
  if (result !== 0) throw new Error(`Binding failed with VkResult ${result}`);
}

// A sparse resource is made on the device, since it has no one allocation. Its alignment is the size of a page.
const size = 256 * 2 ** 20;
const flags = BufferCreate.SparseBinding | BufferCreate.SparseResidency;
const buffer = gpu.createBuffer({ size, flags, usage: BufferUsage.TransferDst });
if (typeof buffer === 'string') throw new Error(`This GPU cannot make a sparse buffer: ${buffer}`);
const { alignment: pageSize, memoryTypeBits } = gpu.getBufferMemoryRequirements(buffer);

const offsets = [0, size / 2, size - pageSize];
const pages = allocator.allocateMemoryPages(
  { size: pageSize, alignment: pageSize, memoryTypeBits, kind: 'buffer' },
  { usage: 'gpu-to-cpu', name: 'sparse page' },
  offsets.length,
);
const binds = pages.map((page, index) => {
  const { deviceMemory, offset } = allocator.getAllocationInfo(page);
  return { resourceOffset: offsets[index], size: pageSize, memory: deviceMemory, memoryOffset: offset };
});
bindSparse(buffer, binds);

// The GPU fills each page through the buffer, and the host reads it through the allocation.
const fill = command('vkCmdFillBuffer', 'void', u64, u64, u64, u64, u32);
const Barrier = koffi.pointer(koffi.struct({ sType: u32, pNext: pointer, srcAccessMask: u32, dstAccessMask: u32 }));
const barrier = command('vkCmdPipelineBarrier', 'void', u64, u32, u32, u32, u32, Barrier, u32, pointer, u32, pointer);
await allocator.queue.submit((commands) => {
  for (const [index, offset] of offsets.entries()) fill(commands, buffer, offset, pageSize, index + 1);
  const toHost = {
    sType: StructureType.MemoryBarrier,
    srcAccessMask: Access.TransferWrite,
    dstAccessMask: Access.HostRead,
  };
  barrier(commands, PipelineStage.Transfer, PipelineStage.Host, 0, 1, toHost, 0, null, 0, null);
});
const right = pages.filter((page, index) => {
  const words = new Uint32Array(pageSize / 4);
  allocator.copyAllocationToMemory(page, 0, words);
  return words.every((word) => word === index + 1);
}).length;
console.log(
  `${gpu.profile.name}: ${right} of ${pages.length} pages hold their bytes, in a buffer of ${size / pageSize}.`,
);

gpu.destroyBuffer(buffer);
allocator.freeMemoryPages(pages);
allocator.destroy();
gpu.destroy();

for (const message of gpu.validationMessages) console.error(message);
process.exitCode = right === pages.length && gpu.validationMessages.length === 0 ? 0 : 1;
