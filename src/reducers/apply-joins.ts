// Another allocator's blocks can be ranges of mapped pages, which merge and fall apart as pages come and go.
import type { EventOf } from '../events/events.js';
import { checkNewBlock } from './apply-blocks.js';
import { setFloat } from './model/access.js';
import { addBlock, removeBlock, resizeBlock } from './model/blocks.js';
import {
  below,
  blockFlagsOf,
  blockSizeOf,
  endOf,
  isLinear,
  type Metadata,
  memoryTypeOf,
  nextBlockOf,
  offsetOf,
  poolOf,
  Root,
  sizeOf,
} from './model/layout.js';
import { needBlock, needFreshId, refuse } from './model/lookup.js';
import { attach, detach, rangesOf } from './model/ranges.js';

function needPlainBlock(metadata: Metadata, id: number): number {
  const block = needBlock(metadata, id);
  if (!metadata.fixed.foreign || metadata.fixed.virtual) refuse('only a foreign block can be joined or split');
  if (metadata.document.defragmentations.length > 0) refuse('a defragmentation is under way');
  if (blockFlagsOf(metadata, block) !== 0 || isLinear(metadata, poolOf(metadata, block))) {
    refuse(`block ${id} is dedicated, imported or linear`);
  }
  return block;
}

/** Puts ranges, which are in address order, above all that `block` holds. */
function rehouse(metadata: Metadata, ranges: readonly number[], block: number, shift: number): void {
  for (const range of ranges) {
    const [offset, size] = [offsetOf(metadata, range), sizeOf(metadata, range)];
    detach(metadata, range);
    attach(metadata, range, below(metadata, block), offset + shift, size);
  }
}

export function applyBlocksJoined(metadata: Metadata, event: EventOf<'blocks-joined'>): void {
  const [block, upper] = [needPlainBlock(metadata, event.block), needPlainBlock(metadata, event.upper)];
  if (block === upper || poolOf(metadata, block) !== poolOf(metadata, upper)) {
    refuse(`blocks ${event.block} and ${event.upper} are not two of one pool`);
  }
  const seam = blockSizeOf(metadata, block);
  resizeBlock(metadata, block, seam + blockSizeOf(metadata, upper));
  rehouse(metadata, rangesOf(metadata, upper), block, seam);
  removeBlock(metadata, upper);
}

export function applyBlockSplit(metadata: Metadata, event: EventOf<'block-split'>): void {
  const { offset } = event;
  const block = needPlainBlock(metadata, event.block);
  const [pool, size] = [poolOf(metadata, block), blockSizeOf(metadata, block)];
  needFreshId('block', event.upper, nextBlockOf(metadata));
  if (offset === 0 || offset >= size) refuse(`offset ${offset} is not inside block ${event.block}`);
  checkNewBlock(metadata, memoryTypeOf(metadata, pool), size - offset);
  const moved: number[] = [];
  for (
    let range = below(metadata, block);
    range !== block && endOf(metadata, range) > offset;
    range = below(metadata, range)
  ) {
    if (offsetOf(metadata, range) < offset)
      refuse(`an allocation lies across offset ${offset} of block ${event.block}`);
    moved.push(range);
  }

  rehouse(metadata, moved.reverse(), addBlock(metadata, pool, event.upper, size - offset, 0), -offset);
  resizeBlock(metadata, block, offset);
  setFloat(metadata, Root.NextBlock, event.upper + 1);
}
