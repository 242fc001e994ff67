import { AllocatorError, type DriverFailure } from '../events/errors.js';
import { show } from '../events/fields.js';
import { type PoolDescription, poolFields } from '../events/requests.js';
import { blocksLeft, heapLimitRoom, largestBlockBytes, whyBlockIsForbidden } from '../policy/block-size.js';
import { isTypeEnabled } from '../policy/memory-type.js';
import { blocksOf } from '../reducers/blocks.js';
import { type Books, defaultPool, idOf, nameOf } from '../reducers/layout.js';
import { rangesOf } from '../reducers/ranges.js';
import { statisticsOf } from '../reducers/statistics.js';
import { customPool } from './allocating.js';
import type { Channel } from './channel.js';
import { checkBits, checkPointer, checkPowerOfTwo, checkPriority, copyFields, invalid, wrongMoment } from './checks.js';
import { exactly } from './failure-message.js';
import type { DeviceMemory } from './memory.js';
import { isOutOfMemory } from './placer.js';

/** `VmaPoolCreateInfo`. */
export interface PoolOptions extends PoolDescription {
  /** A native `pNext` chain for each `vkAllocateMemory` of the pool. It must outlive the pool. */
  readonly memoryAllocateNext?: bigint | null;
}

function readPool(books: Books, options: PoolOptions): PoolDescription {
  const description = copyFields(poolFields, options, 'pool', ['memoryAllocateNext']);
  const { memoryTypeIndex, minBlockCount = 0, maxBlockCount } = description;
  const { setup } = books.fixed;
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
  books: Books,
  memory: DeviceMemory,
  description: PoolDescription,
  size: number,
  pNext: bigint | undefined,
): bigint[] | DriverFailure {
  const { memoryTypeIndex, minBlockCount = 0 } = description;
  if (minBlockCount === 0) return [];
  const heap = books.fixed.setup.device.types[memoryTypeIndex].heapIndex;
  if (minBlockCount > blocksLeft(books)) memory.releaseSparesOf(undefined);
  if (size * minBlockCount > heapLimitRoom(books, heap)) memory.releaseSparesOf(heap);
  if (minBlockCount > blocksLeft(books)) return 'TOO_MANY_OBJECTS';
  if (whyBlockIsForbidden(books, heap, size, false) || size * minBlockCount > heapLimitRoom(books, heap)) {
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
  channel: Channel,
  memory: DeviceMemory,
  options: PoolOptions,
  onlyTrying: boolean,
): number | undefined {
  const { books } = channel;
  const description = readPool(books, options);
  const pNext = options.memoryAllocateNext || undefined;
  const size = description.blockSize || largestBlockBytes(books, defaultPool(description.memoryTypeIndex));
  const taken = takeFirstBlocks(books, memory, description, size, pNext);
  if (typeof taken === 'string') {
    channel.emit({ type: 'pool-failed', description, code: taken });
    if (onlyTrying && isOutOfMemory(taken)) return undefined;
    channel.failureIsRecorded = true;
    const blocks = `${description.minBlockCount} blocks of ${exactly(size)} in memory type ${description.memoryTypeIndex}`;
    throw new AllocatorError(taken, `there is no room for ${blocks} (${taken}); lower minBlockCount or blockSize`);
  }
  const pool = books.document.nextPool;
  channel.emit({ type: 'pool-created', pool, description });
  if (pNext !== undefined) memory.chains.set(pool, pNext);
  for (const handle of taken) memory.adopt(books.document.pools[pool].record, size, handle, {});
  return pool;
}

export function destroyPool(channel: Channel, memory: DeviceMemory, pool: number): void {
  const { books } = channel;
  const { record, description } = customPool(books, pool);
  const which = `pool ${pool}${description.name === undefined ? '' : ` ${show(description.name)}`}`;
  const { allocationCount, allocationBytes } = statisticsOf(books, record);
  if (allocationCount > 0) {
    const [first] = blocksOf(books, record).flatMap((block) => rangesOf(books, block));
    const example = `allocation ${idOf(books, first)}${nameOf(books, first) === undefined ? '' : ` ${show(nameOf(books, first))}`}`;
    wrongMoment(
      `${which} still holds ${allocationCount} allocations of ${exactly(allocationBytes)}, such as ${example}; free them first`,
    );
  }
  if (books.document.defragmentations.some((other) => other.description.pool === pool)) {
    wrongMoment(`${which} is being defragmented; call endDefragmentation first`);
  }
  for (const block of blocksOf(books, record)) memory.release(block);
  memory.chains.delete(pool);
  channel.emit({ type: 'pool-destroyed', pool });
}
