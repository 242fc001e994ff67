import { AllocatorError, type DriverFailure, isOutOfMemory } from '../events/errors.js';
import { show } from '../events/fields.js';
import { type PoolDescription, poolFields } from '../events/requests.js';
import { blocksLeft, heapLimitRoom, largestBlockBytes, whyBlockIsForbidden } from '../policy/block-size.js';
import { isTypeEnabled } from '../policy/memory-type.js';
import { blocksOf } from '../reducers/model/blocks.js';
import { defaultPool, idOf, type Metadata, nameOf } from '../reducers/model/layout.js';
import { rangesOf } from '../reducers/model/ranges.js';
import { statisticsOf } from '../reducers/queries/statistics.js';
import {
  checkBits,
  checkPointer,
  checkPowerOfTwo,
  checkPriority,
  copyFields,
  customPool,
  invalid,
  wrongMoment,
} from './arguments/checks.js';
import type { EventDispatcher } from './event-dispatcher.js';
import { exactly } from './memory/failure-message.js';
import type { DeviceMemory } from './memory/memory.js';
import type { TypeQueries } from './memory/type-queries.js';

/** `VmaPoolCreateInfo`. */
export interface PoolOptions extends PoolDescription {
  /** A native `pNext` chain for each `vkAllocateMemory` of the pool. It must outlive the pool. */
  readonly memoryAllocateNext?: bigint | null;
}

function readPool(metadata: Metadata, options: PoolOptions): PoolDescription {
  const description = copyFields(poolFields, options, 'pool', ['memoryAllocateNext']);
  const { memoryTypeIndex, minBlockCount = 0, maxBlockCount } = description;
  const { setup } = metadata.fixed;
  checkPointer(options.memoryAllocateNext, 'memoryAllocateNext');
  checkPowerOfTwo(description.minAllocationAlignment || 1, 'minAllocationAlignment');
  checkPriority(description.priority, 'priority');
  checkBits(description.externalMemoryHandleTypes ?? 0, 'externalMemoryHandleTypes');
  if (memoryTypeIndex >= setup.device.types.length) {
    invalid(`memoryTypeIndex is ${memoryTypeIndex}, and the device has ${setup.device.types.length} memory types`);
  }
  if (maxBlockCount && minBlockCount > maxBlockCount) {
    invalid(`minBlockCount, ${minBlockCount}, is more than maxBlockCount, ${maxBlockCount}`);
  }
  if (!isTypeEnabled(setup, memoryTypeIndex)) {
    const why = `memory type ${memoryTypeIndex} is device-coherent, which needs the setting amdDeviceCoherentMemory`;
    throw new AllocatorError('FEATURE_NOT_PRESENT', why);
  }
  return description;
}

/** The memory for a pool's first blocks is all taken before the pool exists, so that a failure leaves no trace of it. */
function takeFirstBlocks(
  metadata: Metadata,
  memory: DeviceMemory,
  description: PoolDescription,
  size: number,
  pNext: bigint | undefined,
): bigint[] | DriverFailure {
  const { memoryTypeIndex, minBlockCount = 0 } = description;
  if (minBlockCount === 0) return [];
  const heap = metadata.fixed.setup.device.types[memoryTypeIndex].heapIndex;
  if (minBlockCount > blocksLeft(metadata)) memory.releaseSparesOf(undefined);
  if (size * minBlockCount > heapLimitRoom(metadata, heap)) memory.releaseSparesOf(heap);
  if (minBlockCount > blocksLeft(metadata)) return 'TOO_MANY_OBJECTS';
  if (whyBlockIsForbidden(metadata, heap, size, false) || size * minBlockCount > heapLimitRoom(metadata, heap)) {
    return 'OUT_OF_DEVICE_MEMORY';
  }
  const taken: bigint[] = [];
  try {
    while (taken.length < minBlockCount) {
      const handle = memory.allocate(description, pNext, size, {});
      if (typeof handle !== 'string') taken.push(handle);
      else if (!isOutOfMemory(handle) || !memory.releaseSparesOf(heap)) return handle;
    }
    return taken.splice(0);
  } finally {
    for (const handle of taken) memory.tell('freeMemory', () => memory.device.freeMemory(handle));
  }
}

export function createPool(
  dispatcher: EventDispatcher,
  memory: DeviceMemory,
  typeQueries: TypeQueries,
  options: PoolOptions,
  onlyTrying: boolean,
): number | undefined {
  const { metadata } = dispatcher;
  const description = readPool(metadata, options);
  const pNext = options.memoryAllocateNext || undefined;
  const size = description.blockSize || largestBlockBytes(metadata, defaultPool(description.memoryTypeIndex));
  const taken = takeFirstBlocks(metadata, memory, description, size, pNext);
  const queries = typeQueries.answeredWith(description.memoryTypeIndex);
  if (typeof taken === 'string') {
    const handled = (onlyTrying && isOutOfMemory(taken)) || undefined;
    dispatcher.emit({ type: 'pool-failed', description, code: taken, handled, queries });
    if (handled) return undefined;
    dispatcher.failureIsRecorded = true;
    const blocks = `${description.minBlockCount} blocks of ${exactly(size)} in memory type ${description.memoryTypeIndex}`;
    throw new AllocatorError(taken, `there is no room for ${blocks} (${taken}); lower minBlockCount or blockSize`);
  }
  const pool = metadata.document.nextPool;
  dispatcher.emit({ type: 'pool-created', pool, description, tried: onlyTrying || undefined, queries });
  if (pNext !== undefined) memory.chains.set(pool, pNext);
  for (const handle of taken) memory.adopt(customPool(metadata, pool).record, size, handle, {});
  return pool;
}

export function destroyPool(dispatcher: EventDispatcher, memory: DeviceMemory, pool: number): void {
  const { metadata } = dispatcher;
  const { record, description } = customPool(metadata, pool);
  const which = `pool ${pool}${description.name === undefined ? '' : ` ${show(description.name)}`}`;
  const { allocationCount, allocationBytes } = statisticsOf(metadata, record);
  if (allocationCount > 0) {
    const [first] = blocksOf(metadata, record).flatMap((block) => rangesOf(metadata, block));
    const example = `allocation ${idOf(metadata, first)}${nameOf(metadata, first) === undefined ? '' : ` ${show(nameOf(metadata, first))}`}`;
    wrongMoment(
      `${which} still holds ${allocationCount} allocations of ${exactly(allocationBytes)}, such as ${example}; free them first`,
    );
  }
  if (metadata.document.defragmentations.some((other) => other.description.pool === pool)) {
    wrongMoment(`${which} is being defragmented; call endDefragmentation first`);
  }
  for (const block of blocksOf(metadata, record)) memory.release(block);
  memory.chains.delete(pool);
  dispatcher.emit({ type: 'pool-destroyed', pool });
}
