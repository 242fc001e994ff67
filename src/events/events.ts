import { driverFailures, errorCodes } from './errors.js';
import { choice, flag, list, optional, recordOf, rowChecker, type Shape, text, whole } from './fields.js';
import {
  bufferFields,
  defragmentationFields,
  imageFields,
  moveOperations,
  poolFields,
  requestFields,
  typeQueryFields,
} from './requests.js';
import { budgetFields } from './setup.js';

/** The driver calls that can fail. */
const fallibleDriverCalls = [
  'allocateMemory',
  'mapMemory',
  'flushMemory',
  'invalidateMemory',
  'createBuffer',
  'createImage',
  'bindBufferMemory',
  'bindImageMemory',
  'exportMemory',
] as const;
export type FallibleDriverCall = (typeof fallibleDriverCalls)[number];

/** Why a memory type that suited a request gave it no memory. In each case no hole fitted either. */
const refusalReasons = [
  'never-allocate',
  'over-budget',
  'heap-limit',
  'pool-limit',
  'larger-than-block',
  'allocation-count-limit',
  'allocation-size-limit',
  'driver',
] as const;
export type RefusalReason = (typeof refusalReasons)[number];

/**
 * An attempt that is not the last. In `evicting` the request must fit its best memory type within the budget, and else
 * the program is asked to evict. In `reclaiming` it may go anywhere, and else the allocator tries all to make room.
 */
const retryStages = ['evicting', 'reclaiming'] as const;
export type RetryStage = (typeof retryStages)[number];

export const defragmentationStages = ['drain', 'lower', 'slide', 'done', 'room'] as const;
export type DefragmentationStage = (typeof defragmentationStages)[number];

/** How far a defragmentation has come in a pool that its bounded passes take a batch at a time. */
export const defragmentationBatchFields = {
  /** How many allocations a round looks at. */
  size: whole,
  /** In this stage. */
  roundsLeft: whole,
  /** Draining has given up on the blocks up to this one: its density in 256ths, and its id. */
  passed: optional(list(whole)),
  /** The driver has refused a new block. */
  refused: optional(flag),
  /** A slide goes on above the first of these allocations that is still live. */
  anchors: optional(list(whole)),
};
export type DefragmentationBatch = Shape<typeof defragmentationBatchFields>;

/** The moves that make room for a request, in order, as columns of equal length. */
export const plannedMovesFields = {
  allocation: list(whole),
  /** Where it goes: a block that exists, or 0 and in `opening` 1 + an index into the plan's `open`. */
  block: list(whole),
  opening: list(whole),
  offset: list(whole),
  /** An allocation that lies just below that place, or 0. It only shortens the search. */
  after: list(whole),
};
export type PlannedMoves = Shape<typeof plannedMovesFields>;

const placementFields = {
  block: whole,
  offset: whole,
  /** The allocation just below in the block, or 0 for none. Left out, the reducer searches for it. */
  after: optional(whole),
};

export const defragmentationStatisticsFields = {
  bytesMoved: whole,
  /** Device memory given back, less any that was taken to move into. */
  bytesFreed: whole,
  allocationsMoved: whole,
  deviceMemoryBlocksFreed: whole,
};
export type DefragmentationStatistics = Shape<typeof defragmentationStatisticsFields>;

/** The call was a `try…` call, so the program was ready to be refused. */
const tried = optional(flag);
/** A `try…` call gave undefined, and nothing was thrown. Left out, it was thrown, or the trace does not say. */
const handled = optional(flag);

/** The latest questions to which a pool's memory type was the answer, newest first. */
const queries = optional(list(recordOf(typeQueryFields)));
/** A tool made it fail, on purpose. */
const injected = optional(flag);

/** The memory types that suited a request, best first. */
const attempts = list(recordOf({ memoryType: whole, reason: choice(refusalReasons) }));

const ranges = list(recordOf({ allocation: whole, offset: whole, size: whole }));

/**
 * Everything that can happen. A call gives one event of its own. Steps stand beside it: the driver's answers come
 * before it, and blocks that it released, or a new pool's first ones, may follow it. Ids count up from 1, each kind on its own.
 */
export const eventFields = {
  allocated: { allocation: whole, ...requestFields, ...placementFields, tried },
  'allocation-failed': {
    ...requestFields,
    code: choice(errorCodes),
    attempts,
    handled,
    injected,
  },
  /** A refusal that the program never saw: the allocator makes the same request again, as a later call. */
  'allocation-retried': { ...requestFields, stage: choice(retryStages), attempts, tried },
  freed: {
    allocation: whole,
    /** A buffer or image was destroyed in the same call. */
    resource: optional(choice(['buffer', 'image'])),
    /** A step: a page taken back, because the call that made it failed on a later one. */
    undone: optional(flag),
    /** In WebGPU: the garbage collector took it, and the program never destroyed it. */
    collected: optional(flag),
  },
  named: { allocation: whole, name: optional(text) },
  mapped: { allocation: whole },
  unmapped: { allocation: whole },
  flushed: { ranges },
  invalidated: { ranges },
  /** Bytes were copied to or from an allocation, with the flush or invalidate that this needs. */
  copied: { allocation: whole, offset: whole, size: whole, direction: choice(['to', 'from']) },
  /** A resource was bound to an existing allocation. With a description, the same call made it: an alias. */
  bound: {
    allocation: whole,
    /** From the start of the allocation. */
    offset: whole,
    resource: choice(['buffer', 'image']),
    /** The resource's requirements, where the call asked for them. */
    size: optional(whole),
    alignment: optional(whole),
    buffer: optional(recordOf(bufferFields)),
    image: optional(recordOf(imageFields)),
  },
  /** A resource was destroyed, and no allocation with it. */
  'resource-destroyed': { resource: choice(['buffer', 'image']) },
  /**
   * In traces of Vulkan's own calls: an object that holds no allocation was never destroyed. It is told when its device
   * is destroyed, or else at the end of the trace.
   */
  'resource-left': {
    resource: choice(['buffer', 'image', 'memory']),
    size: whole,
    name: optional(text),
    buffer: optional(recordOf(bufferFields)),
    image: optional(recordOf(imageFields)),
    /** The allocation that it had until its memory was freed under it. Left out, it was never bound. */
    allocation: optional(whole),
    /** Its device is gone, so it has leaked for certain. */
    leaked: optional(flag),
  },
  exported: { allocation: whole, handleType: whole },
  /** The program gave it up. It is freed in a later call, once the GPU has finished with it. */
  retired: { allocation: whole },
  /** Commands went to the queue: the program's own, or those that copy `size` bytes to or from an allocation. */
  submitted: { allocation: optional(whole), size: optional(whole), direction: optional(choice(['to', 'from'])) },

  /** Its `minBlockCount` blocks follow it as steps. */
  'pool-created': { pool: whole, description: recordOf(poolFields), tried, queries },
  'pool-failed': { description: recordOf(poolFields), code: choice(errorCodes), handled, queries },
  'pool-named': { pool: whole, name: optional(text) },
  /** Its blocks are freed first, as steps. */
  'pool-destroyed': { pool: whole },

  /** A step: `vkAllocateMemory` succeeded. */
  'block-allocated': {
    block: whole,
    memoryType: whole,
    size: whole,
    pool: optional(whole),
    /** It holds one allocation, and is freed with it. */
    dedicated: optional(flag),
    /** Dedicated to one resource in Vulkan's sense: no other may be bound to it. */
    exclusive: optional(flag),
    /** In foreign traces: host or external memory that was imported, not allocated. */
    imported: optional(flag),
    /** In foreign traces: it is host-visible, and the program never maps it. */
    neverMapped: optional(flag),
    /** The defragmentation that opened it. */
    context: optional(whole),
  },
  /** A step: `vkFreeMemory`, of an empty block. */
  'block-freed': { block: whole, context: optional(whole) },
  /** A step: the driver refused. The call may still succeed another way. */
  'driver-failed': {
    call: choice(fallibleDriverCalls),
    code: choice(driverFailures),
    memoryType: optional(whole),
    size: optional(whole),
    injected,
  },
  /** A step: the driver told its budgets, by heap. */
  'budget-read': { heaps: list(recordOf(budgetFields)) },

  'defragmentation-began': { context: whole, description: recordOf(defragmentationFields) },
  /** A step: the next round of work, in the custom pool or in the default pool of `memoryType`. */
  'defragmentation-planned': {
    context: whole,
    memoryType: whole,
    stage: choice(defragmentationStages),
    /** The blocks to empty, in order. */
    drain: list(whole),
    /** The sizes of the blocks to open for what fits nowhere else. */
    open: list(whole),
    /** Keep buffers and optimal images apart: in blocks of their own, or, in a slide, within each block. */
    separate: optional(flag),
    /** In the stage `room`, where the blocks to empty may be of any pool on the heap of `memoryType`. */
    room: optional(recordOf(plannedMovesFields)),
    batch: optional(recordOf(defragmentationBatchFields)),
  },
  /** A step: `target` reserves the new place of `allocation` until the pass ends. */
  'move-planned': { context: whole, allocation: whole, target: whole, ...placementFields },
  'pass-began': { context: whole, moves: whole, interrupted: optional(flag) },
  /** A step: the target is gone, and the allocation has moved there, stayed or been freed. */
  'move-ended': { context: whole, allocation: whole, target: whole, operation: choice(moveOperations) },
  'pass-ended': { context: whole, bytesMoved: optional(whole), allocationsMoved: optional(whole) },
  'defragmentation-ended': { context: whole, ...defragmentationStatisticsFields },

  /** A virtual block lost all its allocations. */
  cleared: {},
  /** A virtual block took a new, larger size. */
  grown: { size: whole },
  /** A virtual block lost a free end, and has this size now. */
  shrunk: { size: whole },
  /** In foreign traces only: its range changed. Overlapping resources came or went, or a buffer pool slid it down. */
  resized: { allocation: whole, offset: whole, size: whole },
  /** A step, in foreign traces only: `upper` is gone, and its bytes and allocations now follow those of `block`. */
  'blocks-joined': { block: whole, upper: whole },
  /** A step, in foreign traces only: the part of `block` from `offset` on is now the new block `upper`. */
  'block-split': { block: whole, offset: whole, upper: whole },

  'frame-began': { frame: whole },
  marked: { label: text },
  /** Any other call threw, through misuse or the driver, and changed no allocation. */
  'call-failed': {
    call: text,
    code: choice(errorCodes),
    message: text,
    allocation: optional(whole),
    handled,
    injected,
  },
  /** The allocator or device was destroyed. What the state still holds has leaked. */
  destroyed: {},
};

export type EventType = keyof typeof eventFields;
export type EventOf<T extends EventType> = { readonly type: T } & Shape<(typeof eventFields)[T]>;
/** A fact, as plain data. */
export type AllocatorEvent = { [T in EventType]: EventOf<T> }[EventType];

/** Says how `event` departs from its declaration, or gives undefined. */
export const findEventProblem: (event: unknown) => string | undefined = rowChecker(eventFields, 'type of event');

/** True for an event that is part of a call, and false for the one that stands for the call itself. */
export function isStep(event: AllocatorEvent): boolean {
  switch (event.type) {
    case 'block-allocated':
    case 'block-freed':
    case 'blocks-joined':
    case 'block-split':
    case 'driver-failed':
    case 'budget-read':
    case 'defragmentation-planned':
    case 'move-planned':
    case 'move-ended':
      return true;
    case 'freed':
      return event.undone === true;
    case 'allocated':
      return (event.pagesLeft ?? 1) > 1;
    case 'allocation-failed':
    case 'allocation-retried':
    case 'named':
    case 'mapped':
    case 'unmapped':
    case 'flushed':
    case 'invalidated':
    case 'copied':
    case 'bound':
    case 'resource-destroyed':
    case 'resource-left':
    case 'exported':
    case 'retired':
    case 'submitted':
    case 'pool-created':
    case 'pool-failed':
    case 'pool-named':
    case 'pool-destroyed':
    case 'defragmentation-began':
    case 'pass-began':
    case 'pass-ended':
    case 'defragmentation-ended':
    case 'cleared':
    case 'grown':
    case 'shrunk':
    case 'resized':
    case 'frame-began':
    case 'marked':
    case 'call-failed':
    case 'destroyed':
      return false;
    default:
      return event satisfies never;
  }
}
