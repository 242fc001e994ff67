// Memory layouts that users reported to vulkan.gpuinfo.org (CC-BY-4.0), reduced to the memory fields.
import type { DeviceProfile } from '../events/setup.js';

interface Report extends Pick<DeviceProfile, 'name' | 'driver' | 'deviceType' | 'limits'> {
  readonly id: number;
  readonly heapSizes: readonly number[];
  readonly heapFlags: readonly number[];
  readonly typeHeaps: readonly number[];
  readonly typeFlags: readonly number[];
}

function fromReport({ id, heapSizes, heapFlags, typeHeaps, typeFlags, ...rest }: Report): DeviceProfile {
  return freezeProfile({
    ...rest,
    source: `https://vulkan.gpuinfo.org/displayreport.php?id=${id}`,
    license: 'CC-BY-4.0, vulkan.gpuinfo.org; reduced to the memory fields',
    heaps: heapSizes.map((size, index) => ({ size, flags: heapFlags[index] })),
    types: typeHeaps.map((heapIndex, index) => ({ heapIndex, propertyFlags: typeFlags[index] })),
  });
}

/** Freezes a profile and all its parts, since devices, states and traces share it. */
export function freezeProfile(profile: DeviceProfile): DeviceProfile {
  for (const part of [profile.limits, profile.heaps, profile.types, ...profile.heaps, ...profile.types])
    Object.freeze(part);
  return Object.freeze(profile);
}

/** The built-in GPUs, by name. */
export const deviceProfiles = Object.freeze({
  'adreno-730': fromReport({
    id: 38845,
    name: 'Adreno (TM) 730',
    driver: 'android, 512.615.1',
    deviceType: 1,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 4096 },
    heapSizes: [7571623936, 268435456],
    heapFlags: [1, 1],
    typeHeaps: [0, 0, 0, 0, 0, 0, 0, 1, 0],
    typeFlags: [1, 1, 1, 11, 7, 7, 15, 33, 17],
  }),
  'amd-rx6800xt': fromReport({
    id: 38848,
    name: 'AMD Radeon RX 6800 XT',
    driver: 'windows, AMD proprietary driver, 2.0.342',
    deviceType: 2,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 128, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [16894656512, 34299117568, 268435456],
    heapFlags: [3, 0, 3],
    typeHeaps: [0, 1, 2, 1, 0, 1, 2, 1, 0, 1, 2, 1, 0, 1, 2, 1],
    typeFlags: [1, 6, 7, 14, 193, 198, 199, 206, 1, 6, 7, 14, 193, 198, 199, 206],
  }),
  'amd-steamdeck': fromReport({
    id: 34309,
    name: 'AMD Radeon Graphics (RADV VANGOGH)',
    driver: 'windows, radv, 23.2.99',
    deviceType: 1,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [3198853120, 6397714432],
    heapFlags: [0, 1],
    typeHeaps: [1, 1, 0, 1, 1, 0, 0, 1, 0, 1, 0],
    typeFlags: [1, 1, 6, 7, 7, 14, 14, 193, 198, 199, 206],
  }),
  'apple-m4': fromReport({
    id: 38773,
    name: 'Apple M4',
    driver: 'osx, MoltenVK, 0.2.2019',
    deviceType: 1,
    limits: { bufferImageGranularity: 16, nonCoherentAtomSize: 16, maxMemoryAllocationCount: 1073741824 },
    heapSizes: [17179869184],
    heapFlags: [1],
    typeHeaps: [0, 0, 0],
    typeFlags: [1, 15, 17],
  }),
  'intel-arc-a750': fromReport({
    id: 38703,
    name: 'Intel(R) Arc(TM) A750 Graphics',
    driver: 'windows, Intel Corporation, 0.405.2694',
    deviceType: 2,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 2174718 },
    heapSizes: [8489271296, 8377067520],
    heapFlags: [1, 0],
    typeHeaps: [0, 1, 1, 0],
    typeFlags: [1, 6, 14, 7],
  }),
  'intel-uhd': fromReport({
    id: 38853,
    name: 'Intel(R) UHD Graphics',
    driver: 'windows, Intel Corporation, 0.405.2697',
    deviceType: 1,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 4189063 },
    heapSizes: [17024184320],
    heapFlags: [1],
    typeHeaps: [0, 0, 0],
    typeFlags: [1, 7, 15],
  }),
  'mali-g72': fromReport({
    id: 38763,
    name: 'Mali-G72 MP3',
    driver: 'android, 26.0.0',
    deviceType: 1,
    limits: { bufferImageGranularity: 4096, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [8049074176],
    heapFlags: [1],
    typeHeaps: [0, 0, 0],
    typeFlags: [7, 11, 17],
  }),
  'nvidia-930mx': fromReport({
    id: 38805,
    name: 'NVIDIA GeForce 930MX',
    driver: 'windows, NVIDIA, 566.36.0.0',
    deviceType: 2,
    limits: { bufferImageGranularity: 65536, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [2098724864, 17117364224, 224395264],
    heapFlags: [1, 0, 1],
    typeHeaps: [1, 1, 1, 1, 1, 1, 1, 0, 0, 1, 1, 2],
    typeFlags: [0, 0, 0, 0, 0, 0, 0, 1, 1, 6, 14, 7],
  }),
  'nvidia-rtx2070s': fromReport({
    id: 38780,
    name: 'NVIDIA GeForce RTX 2070 SUPER',
    driver: 'windows, NVIDIA, 576.28.0.0',
    deviceType: 2,
    limits: { bufferImageGranularity: 1024, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [8377073664, 4222038016, 224395264],
    heapFlags: [1, 0, 1],
    typeHeaps: [1, 0, 0, 1, 1, 2],
    typeFlags: [0, 1, 1, 6, 14, 7],
  }),
  'nvidia-rtx4070-rebar': fromReport({
    id: 38868,
    name: 'NVIDIA GeForce RTX 4070',
    driver: 'windows, NVIDIA, 576.40.0.0',
    deviceType: 2,
    limits: { bufferImageGranularity: 1024, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4294967295 },
    heapSizes: [12595494912, 17103839232],
    heapFlags: [1, 0],
    typeHeaps: [1, 0, 1, 1, 0],
    typeFlags: [0, 1, 6, 14, 7],
  }),
  'raspberrypi5-v3d': fromReport({
    id: 38811,
    name: 'V3D 7.1.7.0',
    driver: 'debian, V3DV Mesa, 25.0.4',
    deviceType: 1,
    limits: { bufferImageGranularity: 256, nonCoherentAtomSize: 256, maxMemoryAllocationCount: 1048576 },
    heapSizes: [4294967296],
    heapFlags: [1],
    typeHeaps: [0],
    typeFlags: [7],
  }),
});

/** The name of a built-in GPU. */
export type DeviceName = keyof typeof deviceProfiles;
