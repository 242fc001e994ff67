// The churn that every speed figure uses: fill with sizes of 256 × (1 to 32) bytes aligned to 256, then free a random
// allocation and make another. bench/native/vma.cpp makes the same calls.
import { BufferUsage, createAllocator, createVirtualBlock, Format, ImageUsage, simulatedDevice } from 'vkledger';

export function createRandom() {
  let state = 2463534242 | 0;
  const below = (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 1) % limit;
  };
  return { below, size: () => 256 * (1 + below(32)) };
}

export function largeDevice(granularity) {
  return simulatedDevice({
    name: 'One heap of 64 GiB',
    deviceType: 2,
    limits: { bufferImageGranularity: granularity, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 2 ** 32 - 1 },
    heaps: [{ size: 2 ** 36, flags: 1 }],
    types: [{ heapIndex: 0, propertyFlags: 1 }],
  });
}

/** Each path gives its subject and two functions. They keep what they make in slot `at`. */
export const paths = {
  virtual({ live }) {
    const subject = createVirtualBlock({ size: 2 ** 36 });
    const held = new Float64Array(live);
    return {
      subject,
      allocate(at, size) {
        held[at] = subject.allocate({ size, alignment: 256 });
      },
      free: (at) => subject.free(held[at]),
    };
  },
  memory({ live, granularity = 1, names }) {
    const subject = createAllocator({ device: largeDevice(granularity) });
    const held = new Float64Array(live);
    return {
      subject,
      allocate(at, size) {
        const options = names ? { usage: 'gpu-only', name: `mesh ${at}` } : { usage: 'gpu-only' };
        held[at] = subject.allocateMemory({ size, alignment: 256 }, options);
      },
      free: (at) => subject.freeMemory(held[at]),
    };
  },
  async buffer({ live, options, unlike }) {
    const { openVulkan } = await import('vkledger/vulkan');
    const subject = createAllocator({ device: openVulkan() });
    const held = new Float64Array(live);
    const buffers = new BigUint64Array(live);
    let made = 0;
    // Up to 255 bytes less and other usages, so that the driver's answer for one seldom serves another.
    const oddOne = (size) => ({ size: size - (++made & 255), usage: BufferUsage.VertexBuffer | ((made >> 8) & 63) });
    return {
      subject,
      allocate(at, size) {
        const info = unlike ? oddOne(size) : { size, usage: BufferUsage.VertexBuffer };
        const { buffer, allocation } = subject.createBuffer(info, options);
        if (options?.mapped) subject.getAllocationInfo(allocation).mappedData[0] = 1;
        buffers[at] = buffer;
        held[at] = allocation;
      },
      free: (at) => subject.destroyBuffer(buffers[at], held[at]),
    };
  },
  // Sizes as above, as rows of 64 texels.
  async image({ live }) {
    const { openVulkan } = await import('vkledger/vulkan');
    const subject = createAllocator({ device: openVulkan() });
    const held = new Float64Array(live);
    const images = new BigUint64Array(live);
    const [format, usage] = [Format.R8G8B8A8Unorm, ImageUsage.Sampled];
    return {
      subject,
      allocate(at, size) {
        const { image, allocation } = subject.createImage({ format, extent: { width: 64, height: size / 256 }, usage });
        images[at] = image;
        held[at] = allocation;
      },
      free: (at) => subject.destroyImage(images[at], held[at]),
    };
  },
  // It manages real bytes with 32-bit addresses, so it gets sizes an eighth as large, and keeps no history.
  async thing({ live }) {
    const { MemPool } = await import('@thi.ng/malloc');
    const pool = new MemPool({ size: live * 2048, align: 32 });
    const held = new Float64Array(live);
    return {
      allocate(at, size) {
        held[at] = pool.malloc(size / 8);
        if (held[at] === 0) throw new Error('@thi.ng/malloc ran out');
      },
      free: (at) => pool.free(held[at]),
    };
  },
};
