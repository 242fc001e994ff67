import { closeSync } from 'node:fs';
import koffi from 'koffi';
import { expect, test } from 'vitest';
import { BufferCreate, BufferUsage, ExternalMemoryHandleType } from '../../src/events/flags.js';
import { GiB, MiB } from '../../src/events/units.js';
import { deviceSignatures, prototypeOf } from '../../src/vulkan/ffi/commands.js';
import { plain, readChain, struct, structs, typed } from '../../src/vulkan/ffi/native.js';
import * as vk from '../../src/vulkan/ffi/structs.js';
import { adoptVulkan, openVulkan } from '../../src/vulkan/index.js';
import { failure } from '../device/tiny-gpu.js';
import { compileC } from './compile.js';
import { driverEnvironment, drivers, openDriver, withEnvironment } from './drivers.js';
import { callVulkan, expectBuffer, pattern, writeBuffer } from './gpu.js';
import { allocatorOn, destroyAll, openAllocator } from './session.js';

const usage = BufferUsage.TransferSrc | BufferUsage.TransferDst;
const { OpaqueFd } = ExternalMemoryHandleType;

/** Adopts a device again, with one command going through `intercept(real, ...args)`. */
function intercepting(context, device, name, intercept) {
  const prototype = prototypeOf(deviceSignatures[name]);
  const real = koffi.decode(device.getProcAddress(name), prototype);
  const address = koffi.register((...args) => intercept(real, ...args), koffi.pointer(prototype));
  context.onTestFinished(() => koffi.unregister(address));
  const shared = device.share();
  const { queue, queueFamilyIndex } = device;
  return adoptVulkan({ ...shared, queue, queueFamilyIndex, functions: { ...shared.functions, [name]: address } });
}

function memberIn(chain, layout, member, type) {
  const address = readChain(chain).get(layout.sType);
  return address && koffi.decode(address, layout.at[member], type);
}

test("the budget is the driver's, read again each frame, and an estimate without the extension", (context) => {
  const { device, allocator } = openAllocator(context, 'new lavapipe');
  const readings = [];
  allocator.events$.subscribe((event) => event.type === 'budget-read' && readings.push(event.heaps));
  allocator.setCurrentFrameIndex(1);
  expect(readings).toHaveLength(1);
  const [{ budget, usage: used }] = readings[0];
  expect(budget).toBeGreaterThan(MiB);
  expect(allocator.getHeapBudgets()[0]).toMatchObject({
    budget: Math.min(budget, device.profile.heaps[0].size),
    usage: used,
  });
  const [estimate] = openAllocator(context, 'lavapipe').allocator.getHeapBudgets();
  expect(estimate.budget / (2 * GiB)).toBeCloseTo(0.8, 5);
});

test("priority, dedication and device address reach the driver, and a struct in the pool's own chain wins", (context) => {
  const seen = [];
  const device = intercepting(context, openDriver(context, 'new lavapipe'), 'vkAllocateMemory', (real, ...args) => {
    seen.push({
      priority: memberIn(args[1], vk.VkMemoryPriorityAllocateInfoEXT, 'priority', 'float'),
      buffer: BigInt(memberIn(args[1], vk.VkMemoryDedicatedAllocateInfo, 'buffer', 'uint64_t') ?? 0),
      flags: memberIn(args[1], vk.VkMemoryAllocateFlagsInfo, 'flags', 'uint32_t'),
    });
    return real(...args);
  });
  const allocator = allocatorOn(context, device);
  const made = allocator.createBuffer({ size: 64, usage }, { dedicated: true, priority: 0.75 });
  const own = struct(vk.VkMemoryPriorityAllocateInfoEXT);
  const pool = { memoryTypeIndex: 0, blockSize: MiB, minBlockCount: 1, priority: 0.25 };
  allocator.createPool(pool);
  allocator.createPool({ ...pool, memoryAllocateNext: own.address });
  expect(seen).toEqual([
    { priority: 0.75, buffer: made.buffer, flags: 2 },
    { priority: 0.25, buffer: 0n, flags: 2 },
    { priority: own.get('priority'), buffer: 0n, flags: 2 },
  ]);
  destroyAll(allocator, [made]);
});

test.for([
  ['vkAllocateMemory', -4, 'DEVICE_LOST'],
  ['vkAllocateMemory', -2, 'OUT_OF_DEVICE_MEMORY'],
  ['vkBindBufferMemory', -1, 'OUT_OF_HOST_MEMORY'],
  ['vkMapMemory', -5, 'MEMORY_MAP_FAILED'],
  ['vkCreateBuffer', -999, 'UNKNOWN'],
])('when %s gives %i the call fails with %s and leaks nothing', ([name, result, code], context) => {
  const allocator = allocatorOn(
    context,
    intercepting(context, openDriver(context), name, () => result),
  );
  expect(() => allocator.createBuffer({ size: 64, usage }, { hostAccess: 'random', mapped: true })).toThrow(
    failure(code),
  );
});

test("a bind's pNext reaches the driver, and needs bindMemory2", (context) => {
  const chains = [];
  const owner = openDriver(context);
  const device = intercepting(context, owner, 'vkBindImageMemory2', (real, ...args) => {
    chains.push(koffi.decode(args[2], vk.VkBindImageMemoryInfo.at.pNext, 'void *'));
    return real(...args);
  });
  const deviceGroup = struct(typed(1000060014, { indexCount: 4, pIndices: 8, regionCount: 4, pRegions: 8 }));
  const bindOn = (allocator) => {
    const made = allocator.createImage({ format: 37, extent: { width: 4 }, usage }, { dontBind: true });
    try {
      allocator.bindImageMemory2(made.allocation, 0, made.image, deviceGroup.address);
    } finally {
      destroyAll(allocator, [made]);
    }
  };
  bindOn(allocatorOn(context, device));
  expect(chains).toEqual([deviceGroup.address]);
  const without = adoptVulkan({ ...owner.share(), features: { bindMemory2: false } });
  expect(() => bindOn(allocatorOn(context, without))).toThrow(failure('EXTENSION_NOT_PRESENT'));
});

test('a failed submission gives its name, and frees its command pool', (context) => {
  const device = intercepting(context, openDriver(context), 'vkQueueSubmit', () => -4);
  expect(device.submit(() => {})).toBe('DEVICE_LOST');
  expect(() => device.submit(() => JSON.parse('{'))).toThrow(SyntaxError);
});

test.for(drivers)(
  'buffers in one block have device addresses as far apart as their offsets on %s',
  (driver, context) => {
    const { device, allocator } = openAllocator(context, driver);
    const made = [0, 1].map(() => allocator.createBuffer({ size: 1000, usage: BufferUsage.ShaderDeviceAddress }));
    const VkBufferDeviceAddressInfo = typed(1000244001, { buffer: 8 });
    const bases = made.map(({ buffer, allocation }) => {
      const address = callVulkan(
        device,
        'vkGetBufferDeviceAddress',
        [device.device, struct(VkBufferDeviceAddressInfo, { buffer })],
        'uint64_t',
      );
      return BigInt(address) - BigInt(allocator.getAllocationInfo(allocation).offset);
    });
    expect(bases[0]).toBeGreaterThan(0n);
    expect(bases[1]).toBe(bases[0]);
    destroyAll(allocator, made);
  },
);

test('with maintenance4 a memory type is found without making a buffer', (context) => {
  const device = intercepting(context, openDriver(context), 'vkCreateBuffer', () => -1);
  expect(allocatorOn(context, device).findMemoryTypeIndexForBufferInfo({ size: 64, usage })).toBe(0);
});

test('with maintenance5 a usage past 32 bits reaches the driver whole', (context) => {
  // Without the layer, since Debian's is older than maintenance5.
  const owner = withEnvironment(driverEnvironment(context, 'new lavapipe'), () =>
    openVulkan({ features: { maintenance5: true } }),
  );
  context.onTestFinished(() => owner.destroy());
  const seen = [];
  const device = intercepting(context, owner, 'vkCreateBuffer', (real, ...args) => {
    seen.push(memberIn(args[1], vk.VkBufferUsageFlags2CreateInfoKHR, 'usage', 'uint64_t'));
    return real(...args);
  });
  const allocator = allocatorOn(context, device);
  const preprocessBuffer = 2 ** 31;
  const made = [preprocessBuffer + usage, usage].map((each) => allocator.createBuffer({ size: 64, usage: each }));
  expect(seen).toEqual([preprocessBuffer + usage, undefined]);
  writeBuffer(owner, made[0].buffer, pattern(64, 1));
  expectBuffer(owner, made[0].buffer, pattern(64, 1));
  destroyAll(allocator, made);
});

test.for([...drivers.map((driver) => [driver, undefined]), ['lavapipe', '1.0']])(
  'exported memory is imported by another device, which reads the same bytes, on %s %s',
  ([driver, apiVersion], context) => {
    const exporter = openAllocator(context, driver, { apiVersion }, { typeExternalMemoryHandleTypes: [OpaqueFd] });
    const info = { size: 5000, usage, externalMemoryHandleTypes: OpaqueFd };
    const original = exporter.allocator.createBuffer(info, { hostAccess: 'random' });
    exporter.allocator.copyMemoryToAllocation(pattern(5000, 8), original.allocation);
    const { blockSize, offset } = exporter.allocator.getAllocationInfo(original.allocation);
    closeSync(exporter.allocator.exportMemory(original.allocation, OpaqueFd));

    const { device, allocator } = openAllocator(context, driver, { apiVersion });
    const memoryAllocateNext = device.importFdInfo(exporter.allocator.exportMemory(original.allocation, OpaqueFd));
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize, minBlockCount: 1, memoryAllocateNext });
    const block = allocator.allocateMemory({ size: blockSize, alignment: 1 }, { pool });
    const buffer = allocator.createAliasingBuffer2(block, offset, info);
    expectBuffer(device, buffer, pattern(5000, 8));
    writeBuffer(device, buffer, pattern(5000, 9));
    expectBuffer(exporter.device, original.buffer, pattern(5000, 9));

    expect(() => allocator.allocateMemory({ size: 1, alignment: 1 }, { pool })).toThrow(
      failure('INVALID_EXTERNAL_HANDLE'),
    );
    expect(() => device.importFdInfo(987654)).toThrow(failure('INVALID_ARGUMENT', /no open file descriptor/));
    allocator.destroyBuffer(buffer, block);
    destroyAll(exporter.allocator, [original]);
  },
);

test('pages back a sparse buffer in any order', (context) => {
  const { device, allocator } = openAllocator(context, 'new lavapipe');
  const info = { size: MiB / 4, usage, flags: BufferCreate.SparseBinding };
  const buffer = device.createBuffer(info);
  const { alignment: size, memoryTypeBits } = device.getBufferMemoryRequirements(buffer);
  const pages = allocator
    .allocateMemoryPages(
      { size, alignment: size, memoryTypeBits, kind: 'buffer' },
      { usage: 'cpu-only' },
      info.size / size,
    )
    .reverse();
  const VkSparseMemoryBind = plain({ resourceOffset: 8, size: 8, memory: 8, memoryOffset: 8, flags: 4 });
  const VkSparseBufferMemoryBindInfo = plain({ buffer: 8, bindCount: 4, pBinds: 8 });
  const VkBindSparseInfo = typed(7, {
    waitCount: 4,
    pWaits: 8,
    bufferBindCount: 4,
    pBufferBinds: 8,
    opaqueCount: 4,
    pOpaques: 8,
    imageCount: 4,
    pImages: 8,
    signalCount: 4,
    pSignals: 8,
  });
  const rows = pages.map((page, index) => {
    const { deviceMemory: memory, offset: memoryOffset } = allocator.getAllocationInfo(page);
    return { resourceOffset: index * size, size, memory, memoryOffset };
  });
  const pBufferBinds = struct(VkSparseBufferMemoryBindInfo, {
    buffer,
    bindCount: rows.length,
    pBinds: structs(VkSparseMemoryBind, rows),
  });
  expect(
    callVulkan(device, 'vkQueueBindSparse', [
      device.queue,
      1,
      struct(VkBindSparseInfo, { bufferBindCount: 1, pBufferBinds }),
      0n,
    ]),
  ).toBe(0);
  callVulkan(device, 'vkQueueWaitIdle', [device.queue]);

  writeBuffer(device, buffer, pattern(info.size, 3));
  const read = Buffer.alloc(info.size);
  for (const [index, page] of pages.entries())
    allocator.copyAllocationToMemory(page, 0, read.subarray(index * size), size);
  expect(pages.length).toBeGreaterThan(1);
  expect(read.equals(pattern(info.size, 3))).toBe(true);
  device.destroyBuffer(buffer);
  allocator.freeMemoryPages(pages);
});

const countingCallbacks = `#include <stdlib.h>
#include <vulkan/vulkan_core.h>
_Atomic int live;
static void *allocate(void *user, size_t size, size_t alignment, VkSystemAllocationScope scope) {
  live++;
  return aligned_alloc(alignment, (size + alignment - 1) / alignment * alignment);
}
static void release(void *user, void *memory) {
  if (memory) live--;
  free(memory);
}
static void *reallocate(void *user, void *memory, size_t size, size_t alignment, VkSystemAllocationScope scope) {
  live += (size != 0) - (memory != 0);
  return realloc(memory, size);
}
VkAllocationCallbacks callbacks = {0, allocate, reallocate, release};
`;

test("native allocation callbacks serve the driver's objects, and device memory callbacks see each block", (context) => {
  const library = koffi.load(compileC(context, countingCallbacks, ['-shared', '-fPIC']));
  const live = () => koffi.decode(library.symbol('live'), 'int');
  const blocks = new Set();
  const deviceMemoryCallbacks = {
    allocate: (_, memory) => blocks.add(memory),
    free: (_, memory) => blocks.delete(memory),
  };
  const { device, allocator } = openAllocator(
    context,
    'lavapipe',
    { allocationCallbacks: library.symbol('callbacks') },
    { deviceMemoryCallbacks },
  );
  const before = live();
  const made = allocator.createBuffer({ size: 64, usage }, { dedicated: true });
  expect(live()).toBeGreaterThanOrEqual(before + 2);
  expect([...blocks]).toEqual([allocator.getAllocationInfo(made.allocation).deviceMemory]);
  destroyAll(allocator, [made]);
  expect([live(), blocks.size]).toEqual([before, 0]);
  allocator.destroy();
  device.destroy();
  expect(live()).toBeLessThan(before);
});

test('a device is adopted through its vkGetInstanceProcAddr, or a table of functions alone', (context) => {
  const owner = openDriver(context, 'SwiftShader');
  const { instance, physicalDevice, device } = owner;
  const core = ['AllocateMemory', 'FreeMemory', 'MapMemory', 'UnmapMemory'];
  const resources = ['Buffer', 'Image'].flatMap((kind) => [
    `Create${kind}`,
    `Destroy${kind}`,
    `Bind${kind}Memory`,
    `Get${kind}MemoryRequirements`,
  ]);
  const physical = ['Properties', 'Features', 'MemoryProperties', 'QueueFamilyProperties'].map(
    (part) => `GetPhysicalDevice${part}`,
  );
  const functions = Object.fromEntries(
    [...core, ...resources, ...physical].map((name) => [`vk${name}`, owner.getProcAddress(`vk${name}`)]),
  );
  for (const source of [{}, { getInstanceProcAddr: owner.getProcAddress('vkGetInstanceProcAddr') }, { functions }]) {
    const allocator = allocatorOn(context, adoptVulkan({ instance, physicalDevice, device, ...source }));
    const made = allocator.createBuffer({ size: 64, usage }, { hostAccess: 'sequential-write' });
    allocator.copyMemoryToAllocation(pattern(64, 1), made.allocation);
    expectBuffer(owner, made.buffer, pattern(64, 1));
    expect(() => allocator.defragment()).toThrow(failure('FEATURE_NOT_PRESENT'));
    destroyAll(allocator, [made]);
  }
});
