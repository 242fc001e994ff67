import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import {
  type AllocationRequest,
  type BlockView,
  isOutOfMemory,
  isUsedByDevice,
  type Ledger,
  largestDefaultBlockBytes,
  mustBeDedicated,
  type PoolDescription,
  type RefusalReason,
  rankMemoryTypes,
  requestFields,
} from '../../../src/internal.js';
import type { HeapReport, Verdict } from './explanation.js';
import { couldBeRepacked, heapReports, type Space, spaceOf } from './space.js';
import { Trial } from './trial.js';

/** A request that got no memory. */
export type FailedRequest = EventOf<'allocation-failed'>;
/** A step in which the driver said no. */
export type DriverRefusal = EventOf<'driver-failed'>;

/** Why one memory type gave a request nothing. */
export interface Finding {
  readonly memoryType: number;
  readonly reason: RefusalReason;
  readonly verdict: Verdict;
  /** Whether the verdict is about the pool's own blocks or about the whole heap. */
  readonly scope: 'pool' | 'heap';
  readonly heap: HeapReport;
  /** The blocks that the request could have gone into. */
  readonly pool: Space;
  /** The smallest block that the driver refused. */
  readonly refusal: DriverRefusal | undefined;
  /** What the heap's blocks can add up to, as far as the trace shows. */
  readonly capacity: number;
  /** Unused bytes that other pools of the heap keep for themselves. */
  readonly reservedBytes: number;
  /** Empty blocks that another allocator, or the program itself, holds while it asks the driver for more. */
  readonly unboundBytes: number;
  /** What a perfect packing would leave for the request. */
  readonly freeBytes: number;
}

/** Why a request failed, from its state alone: no remedy has been tried. */
export interface Diagnosis {
  readonly failure: FailedRequest;
  readonly verdict: Verdict;
  /** The bytes that the call needed, over all its pages. */
  readonly needed: number;
  readonly findings: readonly Finding[];
  /** The one that the verdict rests on. Undefined where the call failed before or after its search for memory. */
  readonly decisive: Finding | undefined;
  /** A failure of the driver outside `allocateMemory`. */
  readonly otherRefusal: DriverRefusal | undefined;
  readonly heaps: HeapReport[];
}

/** Drivers keep a part of each heap for themselves, so a refusal past this share of it means that it is used up. */
const usableShare = 0.9;
/** Below this share of a heap, unused bytes are what any packing leaves, unless they are gaps that frees made. */
const ordinaryWaste = 0.1;
const negligibleWaste = 0.02;

/** The memory types that suit a request, in the order of trying. */
export function suitableTypes(
  ledger: Ledger,
  request: Pick<AllocationRequest, 'options' | 'memoryTypeBits' | 'buffer' | 'image'>,
): number[] {
  const { options, memoryTypeBits = 0xffffffff } = request;
  const pool = requestedPoolOf(ledger, request);
  if (pool) return [pool.memoryTypeIndex];
  const usedByDevice = isUsedByDevice((request.buffer ?? request.image)?.usage ?? 0);
  return rankMemoryTypes(ledger.setup, options, memoryTypeBits, usedByDevice);
}

/** An event's request, without its outcome. */
export function requestOf(event: AllocationRequest): AllocationRequest {
  const fields = Object.entries(event).filter(([key, value]) => key in requestFields && value !== undefined);
  return Object.fromEntries(fields) as AllocationRequest;
}

/** Undefined for a default pool. */
export function requestedPoolOf(
  ledger: Ledger,
  { options }: Pick<AllocationRequest, 'options'>,
): PoolDescription | undefined {
  return options.pool === undefined ? undefined : ledger.poolDescription(options.pool);
}

/** A pool's first blocks need just what so many pages of dedicated memory do. */
export function asRequest(ledger: Ledger, event: FailedRequest | EventOf<'pool-failed'>): FailedRequest {
  if (event.type === 'allocation-failed') return event;
  const { memoryTypeIndex, blockSize, minBlockCount, name } = event.description;
  const exists = memoryTypeIndex < ledger.setup.device.types.length;
  return {
    type: 'allocation-failed',
    call: 'allocateMemoryPages',
    size: blockSize || (exists ? largestDefaultBlockBytes(ledger, memoryTypeIndex) : 1),
    alignment: 1,
    kind: 'unknown',
    memoryTypeBits: exists ? 2 ** memoryTypeIndex : 0,
    options: { dedicated: true },
    name,
    pagesLeft: minBlockCount || 1,
    code: event.code,
    attempts: [],
  };
}

/** Other allocators, and failed pools, record no reasons. What no limit accounts for is put down to the driver. */
function attemptsOf(ledger: Ledger, failure: FailedRequest): FailedRequest['attempts'] {
  const exists = ({ memoryType }: { memoryType: number }): boolean => memoryType < ledger.setup.device.types.length;
  if (failure.attempts.length > 0 || !isOutOfMemory(failure.code)) return failure.attempts.filter(exists);
  const trial = new Trial(ledger);
  if (trial.allocate(failure) === undefined && trial.failure) return trial.failure.attempts;
  return suitableTypes(ledger, failure).map((memoryType) => ({ memoryType, reason: 'driver' }));
}

function reservedIn(ledger: Ledger, heap: number, except: number | undefined): number {
  const { types } = ledger.setup.device;
  return ledger.pools().reduce((sum, { id, description, statistics }) => {
    const { blockSize, minBlockCount = 0, maxBlockCount, algorithm } = description;
    const isRigid = blockSize || minBlockCount || maxBlockCount || algorithm;
    if (id === except || !isRigid || types[description.memoryTypeIndex].heapIndex !== heap) return sum;
    const unused = statistics.blockBytes - statistics.allocationBytes;
    const size = statistics.blockBytes / (statistics.blockCount || 1) || 1;
    const releasable = algorithm ? 0 : Math.min(Math.floor(unused / size), statistics.blockCount - minBlockCount);
    return sum + unused - Math.max(0, releasable) * size;
  }, 0);
}

/** Works out one memory type's part in a failure. */
class Examiner {
  private readonly ledger: Ledger;
  private readonly failure: FailedRequest;
  private readonly needed: number;
  private readonly heap: HeapReport;
  private readonly pool: Space;
  private readonly refusal: DriverRefusal | undefined;
  private readonly reservedBytes: number;
  private readonly unboundBytes: number;

  constructor(ledger: Ledger, failure: FailedRequest, memoryType: number, heap: HeapReport, refusal?: DriverRefusal) {
    const { pool } = failure.options;
    this.ledger = ledger;
    this.failure = failure;
    this.needed = failure.size * (failure.pagesLeft ?? 1);
    this.heap = heap;
    this.refusal = refusal;
    this.pool = spaceOf(ledger, (block) => block.memoryType === memoryType && block.pool === pool);
    this.reservedBytes = reservedIn(ledger, heap.heap, pool);
    const keepsEmpty = ledger.setup.foreign && mustBeDedicated(failure) && this.reservedBytes === 0;
    this.unboundBytes = keepsEmpty
      ? spaceOf(ledger, (block) => block.heap === heap.heap && block.allocationCount === 0).blockBytes
      : 0;
  }

  examine(memoryType: number, reason: RefusalReason): Finding {
    const { heap, pool, refusal, reservedBytes, unboundBytes } = this;
    const capacity = this.capacity(reason);
    const ofPool = reason === 'pool-limit' || reason === 'larger-than-block' || reason === 'never-allocate';
    const freeBytes = ofPool ? pool.unusedBytes : Math.max(0, capacity - heap.liveBytes - reservedBytes - unboundBytes);
    const verdict = this.verdict(reason, capacity, freeBytes);
    const scope = ofPool ? 'pool' : 'heap';
    return {
      memoryType,
      reason,
      verdict,
      scope,
      heap,
      pool,
      refusal,
      capacity,
      reservedBytes,
      unboundBytes,
      freeBytes,
    };
  }

  /** The new device memory that the call needed at the least. */
  private get wanted(): number {
    const { failure, needed, pool } = this;
    const fromHoles = (failure.pagesLeft ?? 1) > 1 && !mustBeDedicated(failure) ? pool.unusedBytes : 0;
    return Math.max(
      needed - fromHoles,
      this.refusal?.size ?? requestedPoolOf(this.ledger, failure)?.blockSize ?? failure.size,
    );
  }

  private capacity(reason: RefusalReason): number {
    const { heap, size, otherBytes, blockBytes } = this.heap;
    const { heaps } = this.ledger.setup.device;
    const whole = Math.max(blockBytes, Math.min(size, heaps[heap].size - (reason === 'heap-limit' ? 0 : otherBytes)));
    // A driver that refuses what would fit is known to give only what it has given.
    return reason === 'driver' && blockBytes + this.wanted <= whole ? blockBytes : whole;
  }

  private verdict(reason: RefusalReason, capacity: number, freeBytes: number): Verdict {
    const { ledger, heap, wanted } = this;
    switch (reason) {
      case 'pool-limit':
        return this.isPoolFragmented() ? 'fragmented' : ledger.setup.virtual ? 'full' : 'pool-limit';
      case 'never-allocate':
        return this.isPoolFragmented() ? 'fragmented' : 'never-allocate';
      case 'larger-than-block':
        return 'pool-limit';
      case 'allocation-count-limit':
      case 'allocation-size-limit':
        return 'device-limit';
      case 'over-budget':
        return heap.blockBytes + wanted > capacity ? this.heapVerdict(capacity, freeBytes) : 'over-budget';
      case 'heap-limit':
        return this.heapVerdict(capacity, freeBytes);
      case 'driver':
        return this.driverVerdict() ?? this.heapVerdict(capacity, freeBytes);
    }
  }

  /** Undefined where the driver only said what is so: that the heap is used up. */
  private driverVerdict(): Verdict | undefined {
    const { device } = this.ledger.setup;
    const { heap, budget, blockBytes, otherBytes } = this.heap;
    const { maxMemoryAllocationCount, maxMemoryAllocationSize } = device.limits;
    const code = this.refusal?.code ?? this.failure.code;
    if (this.failure.injected || !isOutOfMemory(code) || code === 'OUT_OF_HOST_MEMORY') return 'driver';
    if (this.ledger.totals().blockCount >= maxMemoryAllocationCount) return 'device-limit';
    if (code === 'TOO_MANY_OBJECTS') return 'driver';
    const after = blockBytes + otherBytes + this.wanted;
    if (after > device.heaps[heap].size) return undefined;
    if (this.failure.size > (maxMemoryAllocationSize || Number.POSITIVE_INFINITY)) return 'device-limit';
    if (budget !== undefined) return after > budget ? 'over-budget' : 'driver';
    return after > device.heaps[heap].size * usableShare ? undefined : 'driver';
  }

  private heapVerdict(capacity: number, freeBytes: number): Verdict {
    if (freeBytes < this.needed) return 'full';
    const blockSize = requestedPoolOf(this.ledger, this.failure)?.blockSize ?? 0;
    if (freeBytes < blockSize && !this.isPoolFragmented()) return 'full';
    const room = capacity - this.heap.blockBytes;
    const { gapBytes } = spaceOf(this.ledger, (block) => block.heap === this.heap.heap);
    const least = gapBytes + room >= this.needed ? negligibleWaste : ordinaryWaste;
    return freeBytes >= capacity * least ? 'fragmented' : 'full';
  }

  private isPoolFragmented(): boolean {
    return this.pool.unusedBytes >= this.needed && couldBeRepacked(this.ledger, this.pool, this.failure);
  }
}

/** Whether what a block holds has a part in the failure. */
export function isInTheWay({ failure, verdict, decisive, findings }: Diagnosis, block: BlockView | undefined): boolean {
  if (!block || !decisive) return false;
  if (verdict === 'device-limit') return true;
  return findings.some(({ scope, heap, memoryType }) => {
    return scope === 'heap'
      ? block.heap === heap.heap
      : block.pool === failure.options.pool && block.memoryType === memoryType;
  });
}

/** Says why a request failed. `ledger` is the state at the failure, and `steps` are the call's own. */
export function diagnose(ledger: Ledger, failure: FailedRequest, steps: readonly AllocatorEvent[]): Diagnosis {
  const heaps = heapReports(ledger);
  const refusals = steps.filter((step) => step.type === 'driver-failed');
  const otherRefusal = refusals.findLast(({ call, code }) => call !== 'allocateMemory' && code === failure.code);
  const findings = (otherRefusal ? [] : attemptsOf(ledger, failure)).map(({ memoryType, reason }) => {
    const heap = heaps[ledger.setup.device.types[memoryType].heapIndex];
    const refusal = refusals.findLast((step) => step.memoryType === memoryType);
    return new Examiner(ledger, failure, memoryType, heap, refusal).examine(memoryType, reason);
  });
  // The best type is the one that the program wanted, but an error such as a lost device ends the search.
  const decisive = isOutOfMemory(failure.code) ? findings[0] : findings.at(-1);
  const isImpossible = !otherRefusal && (failure.code === 'FEATURE_NOT_PRESENT' || isOutOfMemory(failure.code));
  const isMisuse = isImpossible ? suitableTypes(ledger, failure).length > 0 : failure.code === 'INVALID_ARGUMENT';
  const verdict = decisive?.verdict ?? (isMisuse ? 'misuse' : isImpossible ? 'no-memory-type' : 'driver');
  const needed = failure.size * (failure.pagesLeft ?? 1);
  return { failure, verdict, needed, findings, decisive, otherRefusal, heaps };
}
