import { MemoryHeapFlag } from '../../../src/index.js';
import { type AllocationRequest, alignUp, type BlockView, type Ledger } from '../../../src/internal.js';
import type { HeapReport } from './explanation.js';

/** How the bytes of some blocks are used. */
export interface Space {
  readonly blocks: readonly BlockView[];
  readonly blockBytes: number;
  readonly liveBytes: number;
  readonly unusedBytes: number;
  /** The unused bytes that lie below an allocation, as against those at the ends of blocks. */
  readonly gapBytes: number;
  readonly holeCount: number;
  readonly largestHoleBytes: number;
}

type Holes = Pick<Space, 'gapBytes' | 'holeCount' | 'largestHoleBytes'>;

function holesOf(ledger: Ledger, block: BlockView): Holes {
  let [end, gapBytes, holeCount, largestHoleBytes] = [0, 0, 0, 0];
  const hole = (bytes: number): number => {
    holeCount += Number(bytes > 0);
    largestHoleBytes = Math.max(largestHoleBytes, bytes);
    return bytes;
  };
  if (block.allocationBytes < block.size) {
    for (const { offset, size } of ledger.allocationsIn(block.id)) {
      gapBytes += hole(offset - end);
      end = offset + size;
    }
    hole(block.size - end);
  }
  return { gapBytes, holeCount, largestHoleBytes };
}

const knownHoles = new WeakMap<Ledger, Map<number, Holes>>();

/** Each block's allocations are walked only once, so the ledger must not change between two calls. */
export function spaceOf(ledger: Ledger, includes: (block: BlockView) => boolean): Space {
  const blocks = ledger.blocks().filter(includes);
  const known = knownHoles.get(ledger) ?? new Map<number, Holes>();
  knownHoles.set(ledger, known);
  let [blockBytes, liveBytes, gapBytes, holeCount, largestHoleBytes] = [0, 0, 0, 0, 0];
  for (const block of blocks) {
    const holes = known.get(block.id) ?? holesOf(ledger, block);
    known.set(block.id, holes);
    blockBytes += block.size;
    liveBytes += block.allocationBytes;
    gapBytes += holes.gapBytes;
    holeCount += holes.holeCount;
    largestHoleBytes = Math.max(largestHoleBytes, holes.largestHoleBytes);
  }
  return { blocks, blockBytes, liveBytes, unusedBytes: blockBytes - liveBytes, gapBytes, holeCount, largestHoleBytes };
}

/** In all blocks. */
export function largestHoleOf(ledger: Ledger): number {
  return spaceOf(ledger, () => true).largestHoleBytes;
}

/** By heap index. */
export function heapReports(ledger: Ledger): HeapReport[] {
  const { device, virtual } = ledger.setup;
  return ledger.heapBudgets().map(({ usage, budget }, heap) => {
    const { blocks, blockBytes, liveBytes, largestHoleBytes } = spaceOf(ledger, (block) => block.heap === heap);
    return {
      heap,
      kind: virtual ? 'virtual' : device.heaps[heap].flags & MemoryHeapFlag.DeviceLocal ? 'device-local' : 'host',
      size: virtual ? blockBytes : ledger.heapSize(heap),
      budget: ledger.driverBudgets?.[heap].budget ? budget : undefined,
      otherBytes: Math.max(0, usage - blockBytes),
      blockCount: blocks.length,
      blockBytes,
      liveBytes,
      largestHoleBytes,
    };
  });
}

/** What an allocation of unknown kind is rounded to in a pool: it shares a granularity page with no other. */
function pageOf(ledger: Ledger, pool: number | undefined): number {
  const isIgnored = ledger.setup.virtual || (pool && ledger.poolDescription(pool)?.ignoreBufferImageGranularity);
  return isIgnored ? 1 : ledger.setup.device.limits.bufferImageGranularity;
}

/** How far apart two such requests must lie. */
export function strideOf(ledger: Ledger, { size, alignment, kind, options }: AllocationRequest): number {
  return alignUp(size + ledger.margin, Math.max(alignment, kind === 'unknown' ? pageOf(ledger, options.pool) : 1));
}

/** Whether the blocks could hold what they hold and a request too, packed afresh from the largest down. */
export function couldBeRepacked(ledger: Ledger, { blocks }: Space, request: AllocationRequest): boolean {
  const page = pageOf(ledger, request.options.pool);
  const taken = ({ size, kind }: Pick<AllocationRequest, 'size' | 'kind'>): number =>
    alignUp(size, kind === 'unknown' ? page : 1);
  const extra = new Array<number>(request.pagesLeft ?? 1).fill(taken(request));
  const shared = blocks.filter((block) => !block.dedicated);
  if (page === 1 && shared.some((block) => block.size - block.allocationBytes >= extra.length * extra[0])) return true;
  const rooms = shared.map(({ size }) => alignUp(size, request.kind === 'unknown' ? page : 1));
  const sizes = Float64Array.from(shared.flatMap(({ id }) => ledger.allocationsIn(id).map(taken)).concat(extra));
  let [index, previous] = [0, 0];
  return sizes
    .sort()
    .reverse()
    .every((size) => {
      // A block that was too small for the last one is too small for the next of its size.
      if (size !== previous) index = 0;
      previous = size;
      while (index < rooms.length && rooms[index] < size) index++;
      if (index < rooms.length) rooms[index] -= size;
      return index < rooms.length;
    });
}
