/// <reference lib="esnext.disposable" preserve="true" />
/**
 * The allocator, virtual blocks, simulated GPUs and the reducer. It runs in Node and in browsers.
 * @module vkledger
 */

export { type Allocator, createAllocator } from './allocator/allocator.js';
export type { MemoryRequirements } from './allocator/arguments/descriptions.js';
export type { AllocationOptions } from './allocator/arguments/options.js';
export type { AllocatorOptions, DeviceMemoryCallbacks } from './allocator/arguments/settings.js';
export type { DefragmentationOptions } from './allocator/defragmentation/defragmenter.js';
export type { DefragmentationMove } from './allocator/defragmentation/pass.js';
export type {
  CopyOptions,
  CopyPass,
  DefragmentResult,
  LeftInPlace,
  MovedResource,
} from './allocator/defragmentation/resource-mover.js';
export type { MakeRoomOptions } from './allocator/defragmentation/room-maker.js';
export type { RoomRequest } from './allocator/defragmentation/room-request.js';
export type { Leak } from './allocator/leaks.js';
export type { AllocationInfo } from './allocator/memory/allocation-info.js';
export type { CreatedBuffer, CreatedImage } from './allocator/memory/resources.js';
export type { PoolOptions } from './allocator/pools.js';
export type { DeferredFrees } from './allocator/streaming/deferred-frees.js';
export type { ImageRegion } from './allocator/streaming/image-region.js';
export type { AllocatorQueue } from './allocator/streaming/queue.js';
export {
  createVirtualBlock,
  type VirtualAllocationInfo,
  type VirtualAllocationOptions,
  type VirtualBlock,
} from './allocator/virtual-block.js';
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
export { Format } from './events/format.js';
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
export type { ListedAllocation, ListedBlock, ListedPool } from './reducers/queries/listings.js';
export type { DetailedStatistics, HeapBudget, Statistics, TotalStatistics } from './reducers/queries/views.js';
export { calculateStatistics, getHeapBudgets, listAllocations, listBlocks, listPools } from './reducers/read-state.js';
export { hashState, initialState, reduce, type State } from './reducers/state.js';
