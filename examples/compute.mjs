// A compute job on a real GPU: upload through a staging buffer, square every number, and read the result back.
// vkledger makes the device, the buffers and their memory. The pipeline and the commands are plain Vulkan.
//
//   node examples/compute.mjs [--validation]
import { readFileSync } from 'node:fs';
import koffi from 'koffi';
import { BufferUsage, createAllocator } from 'vkledger';
import { openVulkan } from 'vkledger/vulkan';

const count = 65536;
const size = count * 4;

const validation = process.argv.includes('--validation');
const gpu = openVulkan({ validation, features: { bufferDeviceAddress: true } });
const allocator = createAllocator({ device: gpu });

// Plain Vulkan, through koffi.
const [u32, u64, pointer] = ['uint32_t', 'uint64_t', 'void *'];
const command = (name, result, ...parameters) =>
  koffi.decode(gpu.getProcAddress(name), koffi.proto(result, parameters));
const info = (members) => koffi.struct({ sType: u32, pNext: pointer, ...members });
const to = koffi.pointer;
const computeStage = 0x20;

function create(name, parameterTypes, ...parameters) {
  const handle = new BigUint64Array(1);
  const result = command(
    name,
    'int',
    u64,
    ...parameterTypes,
    pointer,
    pointer,
  )(gpu.device, ...parameters, null, handle);
  if (result !== 0) throw new Error(`${name} failed with VkResult ${result}`);
  return handle[0];
}

function destroy(name, handle) {
  command(name, 'void', u64, u64, pointer)(gpu.device, handle, null);
}

function createPipeline(code) {
  const ModuleInfo = info({ flags: u32, codeSize: 'size_t', pCode: pointer });
  const Range = koffi.struct({ stageFlags: u32, offset: u32, size: u32 });
  const LayoutInfo = info({ flags: u32, setCount: u32, pSets: pointer, rangeCount: u32, pRanges: to(Range) });
  const Stage = info({ flags: u32, stage: u32, module: u64, pName: 'str', pSpecializationInfo: pointer });
  const PipelineInfo = info({ flags: u32, stage: Stage, layout: u64, base: u64, baseIndex: 'int' });

  const module = create('vkCreateShaderModule', [to(ModuleInfo)], { sType: 16, codeSize: code.length, pCode: code });
  const pRanges = { stageFlags: computeStage, offset: 0, size: 8 };
  const layout = create('vkCreatePipelineLayout', [to(LayoutInfo)], { sType: 30, rangeCount: 1, pRanges });
  const stage = { sType: 18, stage: computeStage, module, pName: 'main' };
  const pipeline = create('vkCreateComputePipelines', [u64, u32, to(PipelineInfo)], 0, 1, { sType: 29, stage, layout });
  destroy('vkDestroyShaderModule', module);
  return { pipeline, layout };
}

function addressOf(buffer) {
  const name = gpu.getProcAddress('vkGetBufferDeviceAddress')
    ? 'vkGetBufferDeviceAddress'
    : 'vkGetBufferDeviceAddressKHR';
  return BigInt(command(name, u64, u64, to(info({ buffer: u64 })))(gpu.device, { sType: 1000244001, buffer }));
}

/** Makes all writes so far visible to later commands and to the host. */
function barrier(commands) {
  const [allCommands, host] = [0x10000, 0x4000];
  const [memoryRead, memoryWrite, hostRead] = [0x8000, 0x10000, 0x2000];
  const Barrier = info({ srcAccessMask: u32, dstAccessMask: u32 });
  const masks = { sType: 46, srcAccessMask: memoryWrite, dstAccessMask: memoryRead | memoryWrite | hostRead };
  const record = command(
    'vkCmdPipelineBarrier',
    'void',
    u64,
    u32,
    u32,
    u32,
    u32,
    to(Barrier),
    u32,
    pointer,
    u32,
    pointer,
  );
  record(commands, allCommands, allCommands | host, 0, 1, masks, 0, null, 0, null);
}

function copy(commands, source, target) {
  const region = BigUint64Array.of(0n, 0n, BigInt(size));
  command('vkCmdCopyBuffer', 'void', u64, u64, u64, u32, pointer)(commands, source, target, 1, region);
}

function dispatch(commands, { pipeline, layout }, address) {
  const computeBindPoint = 1;
  const push = command('vkCmdPushConstants', 'void', u64, u64, u32, u32, u32, pointer);
  command('vkCmdBindPipeline', 'void', u64, u32, u64)(commands, computeBindPoint, pipeline);
  push(commands, layout, computeStage, 0, 8, BigUint64Array.of(address));
  command('vkCmdDispatch', 'void', u64, u32, u32, u32)(commands, count / 64, 1, 1);
}

// The job. Saying how each buffer is used is enough for the allocator to pick its memory type on any GPU.
const { TransferSrc, TransferDst, StorageBuffer, ShaderDeviceAddress } = BufferUsage;
const upload = allocator.createBuffer({ size, usage: TransferSrc }, { hostAccess: 'sequential-write', name: 'upload' });
const numbers = allocator.createBuffer(
  { size, usage: TransferSrc | TransferDst | StorageBuffer | ShaderDeviceAddress },
  { name: 'numbers' },
);
const readback = allocator.createBuffer({ size, usage: TransferDst }, { hostAccess: 'random', name: 'readback' });

const input = Uint32Array.from({ length: count }, (_, index) => index);
allocator.copyMemoryToAllocation(input, upload.allocation); // maps, copies, flushes and unmaps

const program = createPipeline(new Uint8Array(readFileSync(new URL('compute.spv', import.meta.url))));
const failure = gpu.submit((commands) => {
  copy(commands, upload.buffer, numbers.buffer);
  barrier(commands);
  dispatch(commands, program, addressOf(numbers.buffer));
  barrier(commands);
  copy(commands, numbers.buffer, readback.buffer);
  barrier(commands);
});
if (failure) throw new Error(`The submission failed with ${failure}`);

const output = new Uint32Array(count);
allocator.copyAllocationToMemory(readback.allocation, 0, output); // invalidates first
const right = output.filter((square, index) => square === index * index).length;
console.log(`${gpu.profile.name}: ${right} of ${count} squares are right; the last is ${output.at(-1)}.`);

destroy('vkDestroyPipeline', program.pipeline);
destroy('vkDestroyPipelineLayout', program.layout);
for (const { buffer, allocation } of [upload, numbers, readback]) allocator.destroyBuffer(buffer, allocation);
allocator.destroy();
gpu.destroy();

for (const message of gpu.validationMessages) console.error(message);
process.exitCode = right === count && gpu.validationMessages.length === 0 ? 0 : 1;
