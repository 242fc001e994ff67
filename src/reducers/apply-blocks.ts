import { castDraft } from 'immer';
import type { EventOf } from '../events/events.js';
import type { PoolDescription } from '../events/requests.js';
import { setFloat } from './access.js';
import { releaseTree } from './block-tree.js';
import { addBlock, blocksOf, initializePool, removeBlock } from './blocks.js';
import {
  allocationCountOf,
  BlockFlag,
  type Books,
  blockBytesOf,
  blockSizeOf,
  blockTotalOf,
  heapRecord,
  Limit,
  nextBlockOf,
  PoolRecord,
  Root,
} from './layout.js';
import {
  editDefragmentation,
  editDocument,
  needBlock,
  needCustomPool,
  needDefragmentation,
  needFreshId,
  needPool,
  refuse,
} from './lookup.js';
import { release, reserve } from './records.js';

export function checkNewBlock(books: Books, memoryType: number, size: number): void {
  const { device, settings, foreign } = books.fixed.setup;
  const { heapIndex } = device.types[memoryType];
  if (size === 0) refuse('a block cannot have size 0');
  if (blockTotalOf(books) >= Limit.Blocks) refuse(`the limit of ${Limit.Blocks} blocks is reached`);
  const heapLimit = (foreign ? undefined : settings?.heapSizeLimits?.[heapIndex]) ?? Number.MAX_SAFE_INTEGER;
  if (size > heapLimit - blockBytesOf(books, heapRecord(heapIndex))) {
    refuse(`a block of ${size} bytes passes heap ${heapIndex}'s limit of ${heapLimit}`);
  }
  if (!foreign && blockTotalOf(books) >= device.limits.maxMemoryAllocationCount) {
    refuse(`the device allows only ${device.limits.maxMemoryAllocationCount} blocks`);
  }
}

export function applyBlockAllocated(books: Books, event: EventOf<'block-allocated'>): void {
  const { block, memoryType, size, context } = event;
  needFreshId('block', block, nextBlockOf(books));
  const pool = needPool(books, event.pool, memoryType);
  checkNewBlock(books, memoryType, size);
  if (context !== undefined) needDefragmentation(books, context);

  const flags =
    (event.dedicated ? BlockFlag.Dedicated : 0) |
    (event.exclusive ? BlockFlag.Exclusive : 0) |
    (event.imported ? BlockFlag.Imported : 0) |
    (context === undefined ? 0 : BlockFlag.Opened);
  addBlock(books, pool, block, size, flags);
  setFloat(books, Root.NextBlock, block + 1);
  if (context === undefined) return;
  editDefragmentation(books, context, (defragmentation) => {
    defragmentation.opened.push(block);
    defragmentation.bytesTaken += size;
  });
}

export function applyBlockFreed(books: Books, { block: id, context }: EventOf<'block-freed'>): void {
  const block = needBlock(books, id);
  if (books.fixed.virtual) refuse('a virtual block cannot be freed');
  if (allocationCountOf(books, block) > 0)
    refuse(`block ${id} still holds ${allocationCountOf(books, block)} allocations`);
  if (context !== undefined) {
    needDefragmentation(books, context);
    editDefragmentation(books, context, ({ statistics }) => {
      statistics.bytesFreed += blockSizeOf(books, block);
      statistics.deviceMemoryBlocksFreed++;
    });
  }
  removeBlock(books, block);
}

export function addPool(books: Books, pool: number, description: PoolDescription): void {
  needFreshId('pool', pool, books.document.nextPool);
  needPool(books, undefined, description.memoryTypeIndex);
  const record = reserve(books, PoolRecord.Units);
  initializePool(books, record, pool, description);
  editDocument(books, (document) => {
    document.pools[pool] = { record, description: { ...description } };
    document.nextPool = pool + 1;
  });
}

export function applyPoolNamed(books: Books, { pool, name }: EventOf<'pool-named'>): void {
  needCustomPool(books, pool);
  editDocument(books, (document) => {
    document.pools[pool].description.name = name;
  });
}

export function applyPoolDestroyed(books: Books, { pool }: EventOf<'pool-destroyed'>): void {
  const { record } = needCustomPool(books, pool);
  if (blocksOf(books, record).length > 0) refuse(`pool ${pool} still has blocks`);
  if (books.document.defragmentations.some(({ description }) => description.pool === pool)) {
    refuse(`pool ${pool} is being defragmented`);
  }
  releaseTree(books, record);
  release(books, record, PoolRecord.Units);
  editDocument(books, (document) => {
    delete document.pools[pool];
  });
}

export function applyBudgetRead(books: Books, { heaps }: EventOf<'budget-read'>): void {
  if (heaps.length !== books.fixed.setup.device.heaps.length) refuse('there must be a budget for each heap');
  const budgets = heaps.map((heap, index) => ({ ...heap, blockBytes: blockBytesOf(books, heapRecord(index)) }));
  editDocument(books, (document) => {
    document.budgets = castDraft(budgets);
  });
}
