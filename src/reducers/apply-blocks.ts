import { castDraft } from 'immer';
import type { EventOf } from '../events/events.js';
import { setFloat } from './model/access.js';
import { releaseTree } from './model/block-tree.js';
import { addBlock, blocksOf, countTurnover, initializePool, removeBlock } from './model/blocks.js';
import { pageOfPool } from './model/document.js';
import {
  allocationCountOf,
  BlockFlag,
  blockBytesOf,
  blockSizeOf,
  blockTotalOf,
  crampedAtOf,
  heapRecord,
  isDedicated,
  Limit,
  type Metadata,
  nextBlockOf,
  PoolRecord,
  poolOf,
  Root,
} from './model/layout.js';
import {
  editDefragmentation,
  editDocument,
  needBlock,
  needCustomPool,
  needDefragmentation,
  needFreshId,
  needPool,
  refuse,
} from './model/lookup.js';
import { release, reserve } from './model/records.js';

export function checkNewBlock(metadata: Metadata, memoryType: number, size: number): void {
  const { device, settings, foreign } = metadata.fixed.setup;
  const { heapIndex } = device.types[memoryType];
  if (size === 0) refuse('a block cannot have size 0');
  if (blockTotalOf(metadata) >= Limit.Blocks) refuse(`the limit of ${Limit.Blocks} blocks is reached`);
  const heapLimit = (foreign ? undefined : settings?.heapSizeLimits?.[heapIndex]) ?? Number.MAX_SAFE_INTEGER;
  if (size > heapLimit - blockBytesOf(metadata, heapRecord(heapIndex))) {
    refuse(`a block of ${size} bytes passes heap ${heapIndex}'s limit of ${heapLimit}`);
  }
  if (!foreign && blockTotalOf(metadata) >= device.limits.maxMemoryAllocationCount) {
    refuse(`the device allows only ${device.limits.maxMemoryAllocationCount} blocks`);
  }
}

export function applyBlockAllocated(metadata: Metadata, event: EventOf<'block-allocated'>): void {
  const { block, memoryType, size, context } = event;
  needFreshId('block', block, nextBlockOf(metadata));
  const pool = needPool(metadata, event.pool, memoryType);
  checkNewBlock(metadata, memoryType, size);
  if (context !== undefined) needDefragmentation(metadata, context);

  const flags =
    (event.dedicated ? BlockFlag.Dedicated : 0) |
    (event.exclusive ? BlockFlag.Exclusive : 0) |
    (event.imported ? BlockFlag.Imported : 0) |
    (context === undefined ? 0 : BlockFlag.Opened);
  addBlock(metadata, pool, block, size, flags);
  if (!event.dedicated) countTurnover(metadata, pool, size);
  setFloat(metadata, Root.NextBlock, block + 1);
  if (metadata.document.refusals) forgetRefusals(metadata);
  if (context === undefined) return;
  editDefragmentation(metadata, context, (defragmentation) => {
    defragmentation.opened.push(block);
    defragmentation.bytesTaken += size;
  });
}

/** A heap that has taken what it once refused has more room than it had. */
function forgetRefusals(metadata: Metadata): void {
  const { refusals = [] } = metadata.document;
  const standing = refusals.filter(({ heap, size, blockBytes }) => {
    return blockBytesOf(metadata, heapRecord(heap)) - blockBytes < size;
  });
  if (standing.length === refusals.length) return;
  editDocument(metadata, (document) => {
    document.refusals = standing.length > 0 ? standing : undefined;
  });
}

/** No budget tells of memory that other processes hold, so making room must know where the driver drew the line. */
export function applyDriverFailed(metadata: Metadata, event: EventOf<'driver-failed'>): void {
  const { call, code, memoryType = -1, size } = event;
  const heap = metadata.fixed.setup.device.types[memoryType]?.heapIndex;
  if (call !== 'allocateMemory' || code !== 'OUT_OF_DEVICE_MEMORY' || heap === undefined || !size) return;
  const others = metadata.document.refusals?.filter((refusal) => refusal.heap !== heap) ?? [];
  editDocument(metadata, (document) => {
    document.refusals = [...others, { heap, size, blockBytes: blockBytesOf(metadata, heapRecord(heap)) }];
  });
}

export function applyBlockFreed(metadata: Metadata, { block: id, context }: EventOf<'block-freed'>): void {
  const block = needBlock(metadata, id);
  if (metadata.fixed.virtual) refuse('a virtual block cannot be freed');
  if (allocationCountOf(metadata, block) > 0)
    refuse(`block ${id} still holds ${allocationCountOf(metadata, block)} allocations`);
  if (context !== undefined) {
    needDefragmentation(metadata, context);
    editDefragmentation(metadata, context, ({ statistics }) => {
      statistics.bytesFreed += blockSizeOf(metadata, block);
      statistics.deviceMemoryBlocksFreed++;
    });
  }
  const pool = poolOf(metadata, block);
  if (!isDedicated(metadata, block)) countTurnover(metadata, pool, -blockSizeOf(metadata, block));
  removeBlock(metadata, block);
  const hasRelaxed = context === undefined && blockBytesOf(metadata, pool) < crampedAtOf(metadata, pool) * 0.75;
  if (hasRelaxed) setFloat(metadata, pool + PoolRecord.CrampedAt, 0);
}

export function addPool(
  metadata: Metadata,
  { pool, description, queries }: Omit<EventOf<'pool-created'>, 'type'>,
): void {
  needFreshId('pool', pool, metadata.document.nextPool);
  needPool(metadata, undefined, description.memoryTypeIndex);
  const record = reserve(metadata, PoolRecord.Units);
  initializePool(metadata, record, pool, description);
  editDocument(metadata, (document) => {
    document.pools[pageOfPool(pool)] ??= {};
    document.pools[pageOfPool(pool)][pool] = {
      id: pool,
      record,
      description: { ...description },
      queries: queries?.slice(),
    };
    document.nextPool = pool + 1;
  });
}

export function applyPoolNamed(metadata: Metadata, { pool, name }: EventOf<'pool-named'>): void {
  needCustomPool(metadata, pool);
  editDocument(metadata, (document) => {
    document.pools[pageOfPool(pool)][pool].description.name = name;
  });
}

export function applyPoolDestroyed(metadata: Metadata, { pool }: EventOf<'pool-destroyed'>): void {
  const { record } = needCustomPool(metadata, pool);
  if (blocksOf(metadata, record).length > 0) refuse(`pool ${pool} still has blocks`);
  if (metadata.document.defragmentations.some(({ description }) => description.pool === pool)) {
    refuse(`pool ${pool} is being defragmented`);
  }
  releaseTree(metadata, record);
  release(metadata, record, PoolRecord.Units);
  editDocument(metadata, (document) => {
    const page = document.pools[pageOfPool(pool)];
    delete page[pool];
    if (Object.keys(page).length === 0) delete document.pools[pageOfPool(pool)];
  });
}

export function applyBudgetRead(metadata: Metadata, { heaps }: EventOf<'budget-read'>): void {
  if (heaps.length !== metadata.fixed.setup.device.heaps.length) refuse('there must be a budget for each heap');
  const budgets = heaps.map((heap, index) => ({ ...heap, blockBytes: blockBytesOf(metadata, heapRecord(index)) }));
  editDocument(metadata, (document) => {
    document.budgets = castDraft(budgets);
  });
}
