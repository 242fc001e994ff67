import { poolEntriesOf } from '../model/document.js';
import { above, flagsOf, frameOf, type Metadata, RangeFlag } from '../model/layout.js';
import { allBlocks, viewAllocation, viewBlock } from './queries.js';

/** A 64-bit digest of a stream of whole numbers. It tells states apart; it does not resist an adversary. */
class Digest {
  private high = 0x243f6a88;
  private low = 0x13198a2e;

  word(word: number): void {
    const low = Math.imul(this.low ^ word, 0x9e3779b1);
    this.low = ((low << 15) | (low >>> 17)) ^ this.high;
    const high = Math.imul(this.high + low, 0x85ebca6b);
    this.high = high ^ (high >>> 13);
  }

  number(value: number): void {
    this.word(value | 0);
    this.word((value / 0x100000000) | 0);
  }

  text(value: string | undefined): void {
    this.number(value === undefined ? 0 : value.length + 1);
    for (let index = 0; index < (value?.length ?? 0); index++) this.word((value as string).charCodeAt(index));
  }

  hex(): string {
    for (let round = 0; round < 4; round++) this.word(round);
    return [this.high, this.low].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('');
  }
}

/**
 * Covers the logical state alone: the frame, pools, blocks and allocations. Ids yet to be given, budgets, the order
 * of holes and a defragmentation's plans stay out. Stored traces pin these hashes, so this function cannot change.
 */
export function hashOf(metadata: Metadata): string {
  const digest = new Digest();
  digest.number(frameOf(metadata));
  const pools = poolEntriesOf(metadata.document);
  digest.number(pools.length);
  for (const { id, description } of pools) {
    digest.text(String(id));
    digest.text(JSON.stringify(description, Object.keys(description).sort()));
  }
  for (const block of allBlocks(metadata)) {
    const { id, memoryType, pool, size, dedicated, exclusive, imported, allocationCount } = viewBlock(metadata, block);
    for (const value of [id, memoryType, pool ?? 0, size, allocationCount]) digest.number(value);
    for (const value of [dedicated, exclusive, imported]) digest.word(Number(value));
    for (let range = above(metadata, block); range !== block; range = above(metadata, range)) {
      const view = viewAllocation(metadata, range);
      digest.number(view.id);
      digest.number(view.offset);
      digest.number(view.size);
      digest.number(view.alignment);
      digest.number(view.targetOf ?? 0);
      digest.word(view.resourceUsage);
      digest.word(view.mapCount);
      digest.word(flagsOf(metadata, range) & RangeFlag.All & ~(RangeFlag.Pinned | RangeFlag.Retired));
      digest.text(view.name);
    }
  }
  return digest.hex();
}
