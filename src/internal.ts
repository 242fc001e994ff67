// What the tools in replay/ need of the core beyond its public names. It is not published, and may change.
export { Allocator, resumeAllocator } from './allocator/allocator.js';
export { invalid } from './allocator/arguments/checks.js';
export { readSetup } from './allocator/arguments/settings.js';
export { Defragmenter } from './allocator/defragmentation/defragmenter.js';
export { EventDispatcher } from './allocator/event-dispatcher.js';
export { type DriverCall, type EventPort, type EventSink, eventPort } from './allocator/event-sink.js';
export { fillWithCanary } from './allocator/memory/debugging.js';
export { refusalTexts } from './allocator/memory/failure-message.js';
export type { ResourceType } from './allocator/memory/movables.js';
export { describe } from './allocator/memory/resources.js';
export { statsStringOf } from './allocator/stats-json.js';
export { VirtualBlock } from './allocator/virtual-block.js';
export type {
  BufferTransfer,
  Fence,
  ImageTransfer,
  MappedRange,
  MemoryAllocateInfo,
  ResourceCopy,
  SubresourceLayout,
} from './device/device.js';
export { type FallibleCall, Faults, fallibleCalls, type InjectedFailure } from './device/faults.js';
export { estimateImageBytes, fullMipCount } from './device/formats.js';
export { type DeviceProfileInput, resolveProfile } from './device/resolve-profile.js';
export { revoke } from './device/revoke.js';
export { SimulatedDevice } from './device/simulated.js';
export * from './events/errors.js';
export * from './events/events.js';
export * from './events/fields.js';
export * from './events/near-miss.js';
export * from './events/requests.js';
export * from './events/setup.js';
export * from './events/units.js';
export { largestDefaultBlockBytes } from './policy/block-size.js';
export { mustBeDedicated } from './policy/fallback.js';
export {
  describeMemoryProperties,
  isUsedByDevice,
  rankMemoryTypes,
  whyTypesAreUnsuitable,
} from './policy/memory-type.js';
export { requestOfRoom, roomForOf } from './policy/room/request.js';
export { policyVersion } from './policy/version.js';
export { isAuto, statesWish } from './reducers/apply-allocations.js';
export { checkpointParts, checkpointSteps, restoreCheckpoint } from './reducers/checkpoint/checkpoint.js';
export { type CheckpointPart, checkpointFields } from './reducers/checkpoint/checkpoint-fields.js';
export { Ledger } from './reducers/ledger.js';
export { mostPrefetched } from './reducers/model/prefetch.js';
export type { AllocationColumns } from './reducers/queries/columns.js';
export type { AllocationView, BlockView } from './reducers/queries/views.js';
export { type BufferPool, createBufferPool } from './webgpu/buffer-pool.js';
export type * from './webgpu/types.js';
