/// <reference lib="esnext.disposable" preserve="true" />
export { type Allocator, createAllocator } from './allocator.js';
export type { LoggedCall } from './device/call-log.js';
export type {
  BufferCreateInfo,
  Device,
  DeviceFeatures,
  ImageCreateInfo,
  ResourceRequirements,
} from './device/device.js';
export type { Fault } from './device/faults.js';
export { type DeviceName, deviceProfiles } from './device/profiles.js';
export { type SimulatedDevice, type SimulatedDeviceOptions, simulatedDevice } from './device/simulated.js';
export { AllocatorError, type DriverFailure, type ErrorCode } from './events/errors.js';
export type { AllocatorEvent, DefragmentationStatistics, EventOf, EventType } from './events/events.js';
export * from './events/flags.js';
export type {
  Allocation,
  AllocationKind,
  DefragmentationAlgorithm,
  DefragmentationContext,
  MemoryUsage,
  MoveOperation,
  Pool,
  Strategy,
} from './events/requests.js';
export type { DeviceProfile, Setup } from './events/setup.js';
export { hashState, initialState, reduce, type State } from './reducers/state.js';
export type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from './reducers/views.js';
export type { AllocationInfo, Leak } from './shell/core.js';
export type { DefragmentationMove, DefragmentationOptions } from './shell/defragmenter.js';
export type { MemoryRequirements } from './shell/descriptions.js';
export type { DeviceMemoryCallbacks } from './shell/memory.js';
export type { AllocationOptions } from './shell/options.js';
export type { PoolOptions } from './shell/pools.js';
export type { CopyOptions, CopyPass, DefragmentResult, LeftInPlace, MovedResource } from './shell/relocation.js';
export type { CreatedBuffer, CreatedImage } from './shell/resources.js';
export type { AllocatorOptions } from './shell/settings.js';
export {
  createVirtualBlock,
  type VirtualAllocationInfo,
  type VirtualAllocationOptions,
  type VirtualBlock,
} from './virtual-block.js';
