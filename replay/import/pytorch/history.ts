// A GPU's history is a ring buffer that ends at the snapshot, so its start is found by undoing it.
import type { AllocatorEvent } from '../../../src/index.js';
import { alignUp, MiB } from '../../../src/internal.js';
import { stackOf } from './condense.js';
import { blockAlignment, TorchMemory } from './memory.js';
import {
  type AddressRange,
  addressLimit,
  type Gpu,
  largestSmallBytes,
  poolName,
  type Segment,
  type Tensor,
  type TorchStep,
} from './snapshot.js';

/** What a GPU holds at one moment. */
export interface Holdings {
  readonly segments: readonly Segment[];
  readonly tensors: readonly Tensor[];
}

/** What is known of a GPU once its history has been undone. */
export interface TorchSurvey {
  readonly start: Holdings;
  /** The allocator maps pages as it needs them, in place of making whole segments. */
  readonly expandable: boolean;
  readonly peakReservedBytes: number;
  /** The most that PyTorch could have had: what it held when memory ran out, and what was free then. */
  readonly capacity: number | undefined;
}

/** Large expandable segments are mapped in pages of this size, and small ones in pages of 2 MiB. */
const largePageBytes = 20 * MiB;

export function fillMemory(memory: TorchMemory, { segments, tensors }: Holdings): void {
  for (const segment of segments) memory.reserve(segment);
  for (const tensor of tensors) memory.allocate(tensor);
}

const keyOf = ({ address, size }: AddressRange): string => `${address} ${size}`;

/** Makes a history's changes in a `TorchMemory`, forwards or backwards. */
export class TorchHistory {
  /** An entry does not tell all of its segment's pool, but the snapshot does, if the segment is still there. */
  readonly #lastSegments: Map<string, Segment>;

  constructor(readonly gpu: Gpu) {
    this.#lastSegments = new Map(gpu.segments.map((segment) => [keyOf(segment), segment]));
  }

  survey(): TorchSurvey {
    const memory = new TorchMemory(() => {});
    fillMemory(memory, this.gpu);
    let peakReservedBytes = memory.reservedBytes;
    let capacity: number | undefined;
    for (const step of this.gpu.history.toReversed()) {
      if (step.action === 'oom' && step.deviceFree !== undefined) {
        capacity = Math.max(capacity ?? 0, memory.reservedBytes + step.deviceFree);
      }
      this.#undo(step, memory);
      peakReservedBytes = Math.max(peakReservedBytes, memory.reservedBytes);
    }
    return {
      start: { segments: memory.segments(), tensors: memory.tensors() },
      expandable: [...memory.segments(), ...this.gpu.segments].some(({ expandable }) => expandable),
      peakReservedBytes,
      capacity: capacity && Math.min(Number.MAX_SAFE_INTEGER, Math.max(capacity, peakReservedBytes)),
    };
  }

  /** False for an entry that changes nothing. A tensor holds its memory until its free has completed on all streams. */
  follow(step: TorchStep, memory: TorchMemory): boolean {
    const { action, address, size } = step;
    if (action === 'alloc') memory.allocate({ address, size, stack: stackOf(step.frames), name: step.name });
    else if (action === 'annotate') memory.rename(address, step.name);
    else if (action === 'free_completed' || action === 'free') memory.free(step);
    else if (action === 'segment_alloc' || action === 'segment_map') memory.reserve(this.#segmentOf(step));
    else if (action === 'segment_free' || action === 'segment_unmap') memory.release(step);
    else return false;
    return true;
  }

  /** Brings the memory to the snapshot's state. That takes something only if recording stopped before the snapshot. */
  finish(memory: TorchMemory): boolean {
    const lacking = <T extends AddressRange>(these: readonly T[], others: readonly AddressRange[]): T[] => {
      const keys = new Set(others.map(keyOf));
      return these.filter((each) => !keys.has(keyOf(each)));
    };
    const { gpu } = this;
    const final = new TorchMemory(() => {});
    fillMemory(final, { segments: gpu.segments, tensors: [] });
    const [gone, released] = [lacking(memory.tensors(), gpu.tensors), lacking(memory.segments(), final.segments())];
    for (const tensor of gone) memory.clear(tensor);
    for (const segment of released) memory.release(segment);
    const added = {
      segments: lacking(final.segments(), memory.segments()),
      tensors: lacking(gpu.tensors, memory.tensors()),
    };
    fillMemory(memory, added);
    return gone.length + released.length + added.segments.length + added.tensors.length > 0;
  }

  #undo(step: TorchStep, memory: TorchMemory): void {
    const { action, address, size } = step;
    if (action === 'alloc') memory.clear(step);
    // Its frames are those of the free.
    else if (action === 'free_completed' || action === 'free') memory.allocate({ address, size });
    else if (action === 'segment_alloc' || action === 'segment_map') memory.release(step);
    else if (action === 'segment_free' || action === 'segment_unmap') memory.reserve(this.#segmentOf(step));
  }

  #segmentOf(step: TorchStep): Segment {
    const { action, address, size, stream, privatePool } = step;
    const expandable = action.endsWith('map');
    const isSmall = expandable ? size % largePageBytes !== 0 && size < largePageBytes : size === 2 * largestSmallBytes;
    const { pool } = this.#lastSegments.get(keyOf(step)) ?? { pool: poolName(isSmall, stream, privatePool) };
    return { address, size, expandable, pool };
  }
}

/** The segment that the caching allocator asks CUDA for when no free block fits a request. */
function segmentBytesFor(size: number): number {
  const rounded = alignUp(size, blockAlignment);
  if (rounded <= largestSmallBytes) return 2 * largestSmallBytes;
  return rounded < 10 * MiB ? largePageBytes : alignUp(rounded, 2 * MiB);
}

/** The events of an `oom` entry: what CUDA said was free, its refusal, and the failed request. */
export function outOfMemoryOf(
  { size: wanted, stream, privatePool, deviceFree }: TorchStep,
  memory: TorchMemory,
  { capacity, expandable }: TorchSurvey,
): AllocatorEvent[] {
  // A shape that has gone wrong can ask for up to 2^60 bytes.
  const size = Math.min(wanted, addressLimit);
  const options = memory.optionsOf(poolName(size <= largestSmallBytes, stream, privatePool));
  const code = 'OUT_OF_DEVICE_MEMORY';
  const attempts = [{ memoryType: 0, reason: 'driver' }] as const;
  const isTold = capacity !== undefined && deviceFree !== undefined;
  return [
    ...(isTold
      ? [{ type: 'budget-read', heaps: [{ budget: capacity, usage: Math.max(0, capacity - deviceFree) }] } as const]
      : []),
    {
      type: 'driver-failed',
      call: 'allocateMemory',
      code,
      memoryType: 0,
      size: expandable ? undefined : segmentBytesFor(size),
    },
    {
      type: 'allocation-failed',
      call: 'allocateMemory',
      size,
      alignment: blockAlignment,
      kind: 'buffer',
      options,
      code,
      attempts,
    },
  ];
}
