import { BufferCreate, ImageCreate, ImageUsage } from '../../src/events/flags.js';

const buffer = { size: 64, usage: 3 };
const image = { format: 37, extent: { width: 8, height: 8 }, usage: 3 };
const transient = ImageUsage.TransientAttachment | ImageUsage.ColorAttachment;

const badBuffers = [
  [{ size: 0 }, /size must be a whole number from 1/],
  [{ size: Number.NaN }, /not NaN/],
  [{ size: -1 }, /not -1/],
  [{ size: 2 ** 53 }, /size must be/],
  [{ size: 64n }, /not 64n/],
  [{ usage: 0 }, /usage must have/],
  [{ usage: undefined }, /usage must be/],
  [{ usage: 2 ** 33 }, /needs maintenance5/],
  [{ flags: 1.5 }, /flags must be/],
  [{ flags: BufferCreate.SparseBinding }, /sparseBinding feature/],
  [{ sharingMode: 2 }, /no sharingMode/],
  [{ sharingMode: 1, queueFamilyIndices: [0, 0] }, /different queueFamilyIndices/],
  [{ pNext: {} }, /pNext must be the address/],
  [{ pNext: -8n }, /pNext must be the address/],
];

const badImages = [
  [{ format: 0 }, /format must be/],
  [{ extent: undefined }, /extent must be an object/],
  [{ extent: { width: 0 } }, /width must be/],
  [{ extent: { width: 2 ** 32 + 1 } }, /width must be/],
  [{ arrayLayers: 0 }, /arrayLayers must be/],
  [{ mipLevels: 5 }, /at most 4 mip levels/],
  [{ samples: 3 }, /samples must be/],
  [{ samples: 4, mipLevels: 2 }, /multisampled/],
  [{ imageType: 0 }, /1D image/],
  [{ imageType: 3 }, /no imageType/],
  [{ imageType: 1, extent: { width: 2, depth: 2 } }, /only a 3D image/],
  [{ imageType: 2, arrayLayers: 2 }, /3D image cannot/],
  [{ tiling: 2 }, /no tiling/],
  [{ initialLayout: 1 }, /initialLayout/],
  [{ flags: ImageCreate.CubeCompatible }, /6 or more layers/],
  [{ flags: ImageCreate.Array2dCompatible }, /needs a 3D image/],
  [{ flags: ImageCreate.BlockTexelViewCompatible }, /compressed format/],
  [{ flags: ImageCreate.Disjoint }, /multi-planar/],
  [{ usage: transient | ImageUsage.TransferDst }, /transient attachment/],
  [{ format: 1000156009, mipLevels: 2 }, /Y′CbCr image must be 2D, with one mip level/],
  [{ format: 1000156003, extent: { width: 7, height: 8 } }, /multiple of 2×2/],
];

/**
 * Calls that Vulkan forbids, with the reason that each must be refused for. The device has 4096 bytes of mapped
 * `memory`, as many `unmapped`, and an unbound 64-byte `buffer`; it lacks maintenance5 and sparse binding.
 */
export function forbiddenCalls(device, { memory, unmapped, buffer: made }) {
  const allocate = (info) => () => device.allocateMemory({ size: 64, memoryTypeIndex: 0, ...info });
  return [
    ...badBuffers.map(([change, reason]) => [() => device.createBuffer({ ...buffer, ...change }), reason]),
    ...badImages.map(([change, reason]) => [() => device.createImage({ ...image, ...change }), reason]),
    [() => device.getDeviceBufferMemoryRequirements({ size: 0, usage: 1 }), /size must be/],
    [() => device.getDeviceImageMemoryRequirements({ ...image, usage: 0 }), /usage must be/],
    [allocate({ size: 0 }), /size must be/],
    [allocate({ memoryTypeIndex: 31 }), /memoryTypeIndex/],
    [allocate({ priority: Number.NaN }), /priority/],
    [allocate({ size: 4096, dedicatedBuffer: made }), /size, \d+, not 4096/],
    [() => device.freeMemory(123456n), /no live memory/],
    [() => device.freeMemory(Number(memory)), /no live memory/],
    [() => device.destroyBuffer(Number(made)), /buffer/],
    [() => device.mapMemory(memory), /already mapped/],
    [() => device.unmapMemory(unmapped), /not mapped/],
    [() => device.createView(unmapped, 0, 4), /not mapped/],
    [() => device.createView(memory, 4090, 7), /do not lie within 4096/],
    [() => device.readMapped(memory, -1, new Uint8Array(1)), /do not lie within/],
    [() => device.writeMapped(memory, 4096, new Uint8Array(1)), /do not lie within/],
    [() => device.flushMemory([]), /at least one/],
    [() => device.flushMemory([{ memory, offset: 4, size: 256 }]), /nonCoherentAtomSize/],
    [() => device.invalidateMemory([{ memory, offset: 0, size: 4 }]), /nonCoherentAtomSize/],
    [() => device.invalidateMemory([{ memory: unmapped, offset: 0, size: 256 }]), /not mapped/],
    [() => device.bindBufferMemory(made, memory, 1), /not a multiple/],
    [() => device.bindBufferMemory(made, memory, 4096), /pass the memory's end/],
    [() => device.exportMemory(memory, 1), /handle types 0/],
    [() => device.recordCopies(0n, []), /no command buffer/],
  ];
}

/** Makes what `forbiddenCalls` needs. */
export function misuseFixture(device, memoryTypeIndex) {
  const [memory, unmapped] = [0, 1].map(() => device.allocateMemory({ size: 4096, memoryTypeIndex }));
  device.mapMemory(memory);
  return { memory, unmapped, buffer: device.createBuffer(buffer) };
}
