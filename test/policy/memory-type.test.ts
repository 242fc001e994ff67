import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { memoryUsages } from '../../src/events/requests.js';
import { BufferCreate, createAllocator, deviceProfiles, MemoryProperty, simulatedDevice } from '../../src/index.js';
import { buf, failure, givenAllocator, MiB, texture, vertices } from '../given.js';
import { needShared } from '../needs.js';

const featureNotPresent = -8;

function optionsOf({ usage, flags, requiredFlags, preferredFlags, memoryTypeBits }) {
  const hostAccess = { 1: 'sequential-write', 2: 'random' }[(flags >> 10) & 3];
  const allowTransferInstead = (flags & 0x1000) !== 0;
  return {
    usage: memoryUsages[usage],
    hostAccess,
    allowTransferInstead,
    requiredFlags,
    preferredFlags,
    memoryTypeBits,
  };
}

function ask(allocator, row) {
  const [options, usage] = [optionsOf(row), row.resourceUsage];
  if (row.resource === 'none') return allocator.findMemoryTypeIndex(row.resourceTypeBits, options);
  return row.resource === 'buffer'
    ? allocator.findMemoryTypeIndexForBufferInfo({ size: 256, usage }, options)
    : allocator.findMemoryTypeIndexForImageInfo(texture(4, { usage }), options);
}

function allocate(allocator, row) {
  const [options, usage] = [optionsOf(row), row.resourceUsage];
  const { buffer, image, allocation } = {
    none: () => ({
      allocation: allocator.allocateMemory({ ...buf(16), memoryTypeBits: row.resourceTypeBits }, options),
    }),
    buffer: () => allocator.createBuffer({ size: 256, usage }, options),
    image: () => allocator.createImage(texture(4, { usage }), options),
  }[row.resource]();
  const { memoryType } = allocator.getAllocationInfo(allocation);
  if (image) allocator.destroyImage(image, allocation);
  else allocator.destroyBuffer(buffer, allocation);
  return memoryType;
}

function answer(way, allocator, row) {
  try {
    return way(allocator, row);
  } catch (error) {
    return error.code === 'FEATURE_NOT_PRESENT' ? featureNotPresent : error.message;
  }
}

let reference: { devices: string[] }[];

test.for(Object.keys(deviceProfiles))("on %s, asking and allocating both give VMA's answers", (name, context) => {
  const path = needShared(context, 'reference/memory-type-choice.jsonl');
  reference ??= JSON.parse(`[${readFileSync(path, 'utf8').trim().replaceAll('\n', ',')}]`);
  const [header, ...rows] = reference;
  const device = simulatedDevice(name);
  const allocators = [false, true].map((amd) => createAllocator({ device, amdDeviceCoherentMemory: amd }));
  const wrong = rows.flatMap((row) => {
    device.overrideRequirements({ memoryTypeBits: row.resourceTypeBits });
    const expected = (row.answers34 ?? row.answers)[header.devices.indexOf(name)];
    const answers = [ask, allocate].map((way) => answer(way, allocators[row.amdCoherent], row));
    return answers.every((each) => each === expected) ? [] : [{ row, expected, answers }];
  });
  expect(rows).toHaveLength(2590);
  expect(wrong.slice(0, 3)).toEqual([]);
});

test('the default usage is auto for a described resource, and unknown for plain memory', () => {
  const { allocator, info } = givenAllocator({ profile: 'nvidia-rtx2070s' });
  expect(info(allocator.createBuffer(vertices(16)).allocation).memoryType).toBe(1);
  expect(info(allocator.allocateMemory(buf(16))).memoryType).toBe(0);
});

test('when no type suits, the error says why each was turned down', () => {
  const { allocator } = givenAllocator({ profile: 'amd-steamdeck' });
  const options = { requiredFlags: MemoryProperty.HostCached, memoryTypeBits: 0b11111011111 };
  const reasons = [
    'type 0 \\(DeviceLocal\\): lacks HostCached',
    'type 5 .*: not in the option memoryTypeBits',
    "type 6 .*: not in the resource's memoryTypeBits",
    'type 10 .*amdDeviceCoherentMemory',
  ];
  const expected = failure('FEATURE_NOT_PRESENT', new RegExp(reasons.join('[^]*')));
  const memoryTypeBits = 0b11110111111;
  expect(() => allocator.findMemoryTypeIndex(memoryTypeBits, options)).toThrow(expected);
  expect(() => allocator.tryAllocateMemory({ ...buf(1), memoryTypeBits }, options)).toThrow(expected);
});

test("AMD's device-coherent types need the setting, and the setting needs the feature", () => {
  const profile = 'amd-rx6800xt';
  const { allocator } = givenAllocator({ profile });
  expect(() => allocator.createPool({ memoryTypeIndex: 4 })).toThrow(failure('FEATURE_NOT_PRESENT'));
  const features = { deviceCoherentMemory: false };
  expect(() => givenAllocator({ profile, features, amdDeviceCoherentMemory: true })).toThrow(
    failure('FEATURE_NOT_PRESENT'),
  );
});

test('lazily allocated memory is always dedicated', () => {
  const { allocator, info } = givenAllocator({ profile: 'mali-g72' });
  const { allocation } = allocator.createImage(texture(8, { usage: 0x50 }), { usage: 'gpu-lazily-allocated' });
  expect(info(allocation)).toMatchObject({ memoryType: 2, dedicatedMemory: true });
});

test('protected memory is used only where it is asked for', () => {
  const { Protected } = MemoryProperty;
  const { allocator, info } = givenAllocator({ profile: 'adreno-730', heapSizeLimits: [MiB, MiB] });
  const protectedType = allocator
    .getMemoryProperties()
    .types.findIndex(({ propertyFlags }) => propertyFlags & Protected);
  const request = { size: 64, alignment: 1 };
  const made = [
    allocator.allocateMemory(request, { requiredFlags: Protected }),
    allocator.allocateMemory({ ...request, memoryTypeBits: 2 ** protectedType }),
    allocator.allocateMemory(request, { pool: allocator.createPool({ memoryTypeIndex: protectedType }) }),
    allocator.createBuffer({ ...vertices(64), flags: BufferCreate.Protected }).allocation,
  ];
  expect(made.map((allocation) => info(allocation).memoryType)).toEqual(made.map(() => protectedType));

  const usual = givenAllocator({ profile: 'adreno-730', heapSizeLimits: [MiB], features: { protectedMemory: false } });
  expect(usual.allocator.tryAllocateMemory({ size: 2 * MiB, alignment: 1 })).toBeUndefined();
  expect(() => usual.allocator.allocateMemory(request, { requiredFlags: Protected })).toThrow(
    failure('FEATURE_NOT_PRESENT'),
  );
});
