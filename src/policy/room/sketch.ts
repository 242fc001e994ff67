import type { PlannedMoves } from '../../events/events.js';
import { setInt } from '../../reducers/model/access.js';
import { rerank } from '../../reducers/model/block-tree.js';
import { addBlock, removeBlock, setBlockFlags } from '../../reducers/model/blocks.js';
import { linkHole, unlinkHole } from '../../reducers/model/holes.js';
import {
  BlockFlag,
  below,
  blockFlagsOf,
  blockIdOf,
  blockOf,
  blockSizeOf,
  flagsOf,
  idOf,
  type Metadata,
  nextBlockOf,
  offsetOf,
  poolOf,
  Range,
  RangeFlag,
  sizeOf,
} from '../../reducers/model/layout.js';
import { attach, detach } from '../../reducers/model/ranges.js';

/** Free on a sketch, since only linear pools use it. */
export const reservedFlag = RangeFlag.Upper;

/** A range that is reserved stays where it is, and the hole above it is not given out. */
export const isReserved = (metadata: Metadata, range: number): boolean =>
  (flagsOf(metadata, range) & reservedFlag) !== 0;

interface Move {
  readonly type: 'move';
  readonly range: number;
  readonly fromLower: number;
  readonly fromOffset: number;
  readonly lower: number;
  readonly block: number;
  readonly offset: number;
}

type Change = Move | { readonly type: 'open' | 'release'; readonly block: number };

/** What a sketch came to, in the ids of events. */
export interface RoomPlan {
  readonly moves: PlannedMoves;
  /** The blocks to give back once they are empty. */
  readonly drain: number[];
  /** The sizes of the blocks to open on the way. */
  readonly open: number[];
  readonly bytesMoved: number;
}

/** A copy of the state on which moves are tried, one after another, and taken back. */
export class Sketch {
  readonly metadata: Metadata;
  bytesMoved = 0;
  /** Of the blocks released, less those opened. */
  bytesGained = 0;
  blocksGained = 0;
  private readonly changes: Change[] = [];

  constructor(original: Metadata) {
    this.metadata = original.copy();
  }

  /** A place to `undo` to. */
  get mark(): number {
    return this.changes.length;
  }

  /** The place was found with `range` still where it is, so the two do not overlap. */
  move(range: number, hole: number, offset: number): void {
    const { metadata } = this;
    const fromLower = below(metadata, range);
    const fromOffset = offsetOf(metadata, range);
    const lower = hole === range ? fromLower : hole;
    this.changes.push({ type: 'move', range, fromLower, fromOffset, lower, block: blockOf(metadata, lower), offset });
    this.bytesMoved += sizeOf(metadata, range);
    setInt(metadata, range + Range.Flags, flagsOf(metadata, range) & ~reservedFlag);
    this.put(range, lower, offset);
  }

  open(pool: number, size: number): number {
    const block = addBlock(this.metadata, pool, nextBlockOf(this.metadata) + this.mark, size, BlockFlag.Opened);
    this.changes.push({ type: 'open', block });
    this.gain(block, -1);
    return block;
  }

  /** For a hidden block that is empty. It stays hidden. */
  release(block: number): void {
    this.changes.push({ type: 'release', block });
    this.gain(block, 1);
  }

  releasedOf(pool: number): number {
    const isOurs = ({ type, block }: Change): boolean => type === 'release' && poolOf(this.metadata, block) === pool;
    return this.changes.filter(isOurs).length;
  }

  /** What has been reserved since the mark must be let go first. */
  undo(mark: number): void {
    while (this.changes.length > mark) {
      const change = this.changes.pop() as Change;
      if (change.type === 'move') {
        this.bytesMoved -= sizeOf(this.metadata, change.range);
        this.put(change.range, change.fromLower, change.fromOffset);
      } else if (change.type === 'open') {
        this.gain(change.block, 1);
        removeBlock(this.metadata, change.block);
      } else {
        this.gain(change.block, -1);
        this.hide(change.block, false);
      }
    }
  }

  reserve(range: number, isOn: boolean): void {
    const { metadata } = this;
    const block = blockOf(metadata, range);
    setInt(metadata, range + Range.Flags, (flagsOf(metadata, range) & ~reservedFlag) | (isOn ? reservedFlag : 0));
    unlinkHole(metadata, block, range);
    if (!isOn) linkHole(metadata, block, range);
    rerank(metadata, block);
  }

  /** No search finds a hole in a hidden block. */
  hide(block: number, isOn: boolean): void {
    const others = blockFlagsOf(this.metadata, block) & ~BlockFlag.Hidden;
    setBlockFlags(this.metadata, block, others | (isOn ? BlockFlag.Draining : 0));
  }

  toPlan(): RoomPlan {
    const { metadata } = this;
    const blocksBy = (type: Change['type']): number[] =>
      this.changes.filter((change) => change.type === type).map(({ block }) => block);
    const opened = blocksBy('open');
    const openings = new Map(opened.map((block, index) => [block, index + 1]));
    const moves = this.inPasses();
    return {
      moves: {
        allocation: moves.map(({ range }) => idOf(metadata, range)),
        block: moves.map(({ block }) => (openings.has(block) ? 0 : blockIdOf(metadata, block))),
        opening: moves.map(({ block }) => openings.get(block) ?? 0),
        offset: moves.map(({ offset }) => offset),
        after: moves.map(({ lower, block }) => (lower === block ? 0 : idOf(metadata, lower))),
      },
      drain: blocksBy('release').map((block) => blockIdOf(metadata, block)),
      open: opened.map((block) => blockSizeOf(metadata, block)),
      bytesMoved: this.bytesMoved,
    };
  }

  /** A place can be moved to only in a pass after the one that left it. Those that wait for nothing go first. */
  private inPasses(): Move[] {
    const holeReady = new Map<number, number>();
    const rangeReady = new Map<number, number>();
    const passes: Move[][] = [];
    let releaseReady = 0;
    for (const change of this.changes) {
      if (change.type === 'release') releaseReady = passes.length;
      if (change.type === 'open') holeReady.set(change.block, releaseReady);
      if (change.type !== 'move') continue;
      const { range, fromLower, lower } = change;
      const pass = Math.max(holeReady.get(lower) ?? 0, rangeReady.get(range) ?? 0);
      holeReady.set(fromLower, Math.max(holeReady.get(fromLower) ?? 0, holeReady.get(range) ?? 0, pass + 1));
      holeReady.set(range, holeReady.get(lower) ?? 0);
      rangeReady.set(range, pass + 1);
      passes[pass] ??= [];
      passes[pass].push(change);
    }
    return passes.flat();
  }

  private put(range: number, lower: number, offset: number): void {
    const { metadata } = this;
    const left = below(metadata, range);
    detach(metadata, range);
    attach(metadata, range, lower, offset, sizeOf(metadata, range));
    // Both list the holes that they change.
    if (isReserved(metadata, left)) this.reserve(left, true);
  }

  private gain(block: number, sign: number): void {
    this.bytesGained += sign * blockSizeOf(this.metadata, block);
    this.blocksGained += sign;
  }
}
