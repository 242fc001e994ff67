// A compute job on a real GPU: upload numbers, square each, and read the result back.
// vkledger makes the device and the buffer, and moves the bytes. The pipeline and the commands are plain Vulkan.
//
//   node examples/compute.mjs [--validation]
import { readFileSync } from 'node:fs';
import koffi from 'koffi';
import { BufferUsage, createAllocator, PipelineBindPoint, ShaderStage, StructureType } from 'vkledger';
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

  const module = create('vkCreateShaderModule', [to(ModuleInfo)], {
    sType: StructureType.ShaderModuleCreateInfo,
    codeSize: code.length,
    pCode: code,
  });
  const pRanges = { stageFlags: ShaderStage.Compute, offset: 0, size: 8 };
  const layout = create('vkCreatePipelineLayout', [to(LayoutInfo)], {
    sType: StructureType.PipelineLayoutCreateInfo,
    rangeCount: 1,
    pRanges,
  });
  const stage = {
    sType: StructureType.PipelineShaderStageCreateInfo,
    stage: ShaderStage.Compute,
    module,
    pName: 'main',
  };
  const pipeline = create('vkCreateComputePipelines', [u64, u32, to(PipelineInfo)], 0, 1, {
    sType: StructureType.ComputePipelineCreateInfo,
    stage,
    layout,
  });
  destroy('vkDestroyShaderModule', module);
  return { pipeline, layout };
}

function addressOf(buffer) {
  const name = gpu.getProcAddress('vkGetBufferDeviceAddress')
    ? 'vkGetBufferDeviceAddress'
    : 'vkGetBufferDeviceAddressKHR';
  return BigInt(
    command(
      name,
      u64,
      u64,
      to(info({ buffer: u64 })),
    )(gpu.device, { sType: StructureType.BufferDeviceAddressInfo, buffer }),
  );
}

function dispatch(commands, { pipeline, layout }, address) {
  const push = command('vkCmdPushConstants', 'void', u64, u64, u32, u32, u32, pointer);
  command('vkCmdBindPipeline', 'void', u64, u32, u64)(commands, PipelineBindPoint.Compute, pipeline);
  push(commands, layout, ShaderStage.Compute, 0, 8, BigUint64Array.of(address));
  command('vkCmdDispatch', 'void', u64, u32, u32, u32)(commands, count / 64, 1, 1);
}

// The job. The allocator picks the memory type, and stages the transfers and orders them around the dispatch.
const { TransferSrc, TransferDst, StorageBuffer, ShaderDeviceAddress } = BufferUsage;
const { buffer, allocation } = allocator.createBuffer(
  { size, usage: TransferSrc | TransferDst | StorageBuffer | ShaderDeviceAddress },
  { name: 'numbers' },
);
const program = createPipeline(new Uint8Array(readFileSync(new URL('compute.spv', import.meta.url))));
const input = Uint32Array.from({ length: count }, (_, index) => index);

const [, , bytes] = await Promise.all([
  allocator.queue.uploadBuffer(buffer, allocation, input),
  allocator.queue.submit((commands) => dispatch(commands, program, addressOf(buffer))),
  allocator.queue.readBuffer(buffer, allocation),
]);

const output = new Uint32Array(bytes.buffer);
const right = output.filter((square, index) => square === index * index).length;
console.log(`${gpu.profile.name}: ${right} of ${count} squares are right; the last is ${output.at(-1)}.`);

destroy('vkDestroyPipeline', program.pipeline);
destroy('vkDestroyPipelineLayout', program.layout);
allocator.destroyBuffer(buffer, allocation);
allocator.destroy();
gpu.destroy();

for (const message of gpu.validationMessages) console.error(message);
process.exitCode = right === count && gpu.validationMessages.length === 0 ? 0 : 1;
