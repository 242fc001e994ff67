import { blockAt, sharedBlocksOf, slotWithClass } from '../reducers/model/block-tree.js';
import { classOf, everyHole, holeLogLimit } from '../reducers/model/holes.js';
import { findId } from '../reducers/model/ids.js';
import { blockOf, holeSizeOf, idOf, isDedicated, type Metadata, poolOf } from '../reducers/model/layout.js';
import { fits, Need, usableBytes } from './fit.js';

const longestScan = 512;
const mostHeaps = 64;

/** Ids break ties, so that the answer depends on the state alone and not on whether a heap was there. */
const isBetter = (usable: number, id: number, otherUsable: number, otherId: number): boolean =>
  usable > otherUsable || (usable === otherUsable && id < otherId);

/** A max-heap of one pool's holes by what they can give to one alignment and kind. Stale entries go when met. */
class HoleHeap {
  private readonly usables: number[] = [];
  private readonly ids: number[] = [];
  private readonly staleAt: number;
  private readonly metadata: Metadata;
  private readonly pool: number;
  private readonly need: Need;

  constructor(metadata: Metadata, pool: number, need: Need) {
    this.metadata = metadata;
    this.pool = pool;
    this.need = Object.assign(new Need(), need);
    for (const block of sharedBlocksOf(metadata, pool)) everyHole(metadata, block, 0, (hole) => this.add(hole));
    this.staleAt = this.ids.length + holeLogLimit(metadata);
  }

  /** It has grown by more than making it anew would cost. */
  get isStale(): boolean {
    return this.ids.length > this.staleAt;
  }

  add(hole: number): true {
    const { usables, ids } = this;
    const usable = this.usable(hole);
    const id = idOf(this.metadata, hole);
    if (usable <= 0) return true;
    let at = ids.length;
    for (; at > 0 && isBetter(usable, id, usables[(at - 1) >> 1], ids[(at - 1) >> 1]); at = (at - 1) >> 1) {
      this.put(at, usables[(at - 1) >> 1], ids[(at - 1) >> 1]);
    }
    this.put(at, usable, id);
    return true;
  }

  best(): number {
    while (this.ids.length > 0) {
      const hole = findId(this.metadata, this.ids[0]);
      if (hole !== 0 && this.usable(hole) === this.usables[0]) return hole;
      this.dropFirst();
    }
    return 0;
  }

  private usable(hole: number): number {
    const block = blockOf(this.metadata, hole);
    const isOurs = poolOf(this.metadata, block) === this.pool && !isDedicated(this.metadata, block);
    return isOurs ? usableBytes(this.metadata, hole, this.need) : 0;
  }

  private put(at: number, usable: number, id: number): void {
    this.usables[at] = usable;
    this.ids[at] = id;
  }

  private dropFirst(): void {
    const { usables, ids } = this;
    const usable = usables.pop() as number;
    const id = ids.pop() as number;
    let at = 0;
    for (let child = 1; child < ids.length; child = at * 2 + 1) {
      if (child + 1 < ids.length && isBetter(usables[child + 1], ids[child + 1], usables[child], ids[child])) child++;
      if (!isBetter(usables[child], ids[child], usable, id)) break;
      this.put(at, usables[child], ids[child]);
      at = child;
    }
    if (ids.length > 0) this.put(at, usable, id);
  }
}

/** The heaps that follow each log of new holes. They go with it when the store drops it. */
const heapsByLog = new WeakMap<number[], Map<string, HoleHeap>>();

/**
 * The exhaustive search, made before a request is refused: it takes the hole that can give the most. Many holes of
 * the right size and the wrong alignment would make every such search a long scan, so then it keeps a heap.
 */
export class ExhaustiveSearch {
  private readonly metadata: Metadata;

  constructor(metadata: Metadata) {
    this.metadata = metadata;
  }

  /** 0 proves that no hole fits. */
  find(pool: number, need: Need): number {
    const hole = this.mostUsable(pool, need, classOf(need.size));
    return hole !== 0 && fits(this.metadata, hole, need) ? hole : 0;
  }

  largestHoleBytes(pool: number): number {
    const hole = this.mostUsable(pool, new Need(), 0);
    return hole === 0 ? 0 : holeSizeOf(this.metadata, hole);
  }

  private mostUsable(pool: number, need: Need, smallestClass: number): number {
    const heaps = this.currentHeaps();
    const key = `${pool} ${need.alignment} ${need.granularity === 1 ? 0 : need.kind} ${need.granularity} ${need.margin}`;
    const known = heaps?.get(key);
    if (known) return known.best();
    const scanned = this.scan(pool, need, smallestClass);
    if (scanned !== undefined) return scanned;
    const kept = heaps ?? new Map<string, HoleHeap>();
    if (kept.size === mostHeaps) kept.delete(kept.keys().next().value as string);
    const heap = new HoleHeap(this.metadata, pool, need);
    this.metadata.holeLog ??= [];
    heapsByLog.set(this.metadata.holeLog, kept.set(key, heap));
    return heap.best();
  }

  /** Gives undefined when there are too many holes to scan. */
  private scan(pool: number, need: Need, smallestClass: number): number | undefined {
    const { metadata } = this;
    let best = 0;
    let bestUsable = 0;
    let count = 0;
    const consider = (hole: number): boolean => {
      const usable = usableBytes(metadata, hole, need);
      if (usable > 0 && isBetter(usable, idOf(metadata, hole), bestUsable, idOf(metadata, best)))
        [best, bestUsable] = [hole, usable];
      return ++count <= longestScan;
    };
    for (const block of this.candidates(pool, smallestClass)) {
      if (!everyHole(metadata, block, smallestClass, consider)) return undefined;
    }
    return best;
  }

  private *candidates(pool: number, smallestClass: number): Generator<number> {
    const { metadata } = this;
    // The tree leaves out the blocks that a defragmentation is using.
    if (metadata.document.defragmentations.length > 0) return yield* sharedBlocksOf(metadata, pool);
    let slot = slotWithClass(metadata, pool, 0, smallestClass);
    for (; slot >= 0; slot = slotWithClass(metadata, pool, slot + 1, smallestClass))
      yield blockAt(metadata, pool, slot);
  }

  private currentHeaps(): Map<string, HoleHeap> | undefined {
    const log = this.metadata.holeLog;
    const heaps = log && heapsByLog.get(log);
    if (!log || !heaps || log.length === 0) return heaps;
    const holes = log.splice(0).map((id) => findId(this.metadata, id));
    for (const [key, heap] of heaps) {
      for (const hole of holes) if (hole !== 0) heap.add(hole);
      if (heap.isStale) heaps.delete(key);
    }
    return heaps;
  }
}
