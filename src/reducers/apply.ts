import type { AllocatorEvent, EventOf } from '../events/events.js';
import {
  applyAllocated,
  applyBound,
  applyCleared,
  applyFreed,
  applyGrown,
  applyMapped,
  applyResized,
  applyRetired,
  applyShrunk,
  applyUnmapped,
  checkWithin,
} from './apply-allocations.js';
import {
  addPool,
  applyBlockAllocated,
  applyBlockFreed,
  applyBudgetRead,
  applyDriverFailed,
  applyPoolDestroyed,
  applyPoolNamed,
} from './apply-blocks.js';
import { applyBlockSplit, applyBlocksJoined } from './apply-joins.js';
import {
  applyDefragmentationBegan,
  applyDefragmentationEnded,
  applyMoveEnded,
  applyMovePlanned,
  applyPassBegan,
  applyPassEnded,
  applyPlanned,
} from './apply-moves.js';
import { addFloat, isWatched, setFloat, setInt } from './model/access.js';
import { isDestroyed, type Metadata, Root } from './model/layout.js';
import { needLive, refuse } from './model/lookup.js';
import { setName } from './model/ranges.js';

/**
 * The only writer of state. It takes an event that matches its declaration, checks it against the state, and then
 * writes, so a refused event changes nothing. It has no policy, clock, randomness or I/O.
 * @inline
 */
export function apply(metadata: Metadata, event: AllocatorEvent): void {
  const { type } = event;
  if (isDestroyed(metadata) && type !== 'call-failed') refuse('the allocator is destroyed');
  if (type === 'allocated') isWatched(metadata) ? allocateWatched(metadata, event) : allocateUnwatched(metadata, event);
  else if (type === 'freed') isWatched(metadata) ? freeWatched(metadata, event) : freeUnwatched(metadata, event);
  else applyOther(metadata, event);
}

// V8 compiles a function for the branches that it has seen taken, and one that has ever saved a line for the journal
// takes half as long again for good. So the build writes the two common events out twice, from the same code.

function allocateWatched(metadata: Metadata, event: EventOf<'allocated'>): void {
  applyAllocated(metadata, event);
}

function allocateUnwatched(metadata: Metadata, event: EventOf<'allocated'>): void {
  applyAllocated(metadata, event);
}

function freeWatched(metadata: Metadata, event: EventOf<'freed'>): void {
  applyFreed(metadata, event);
}

function freeUnwatched(metadata: Metadata, event: EventOf<'freed'>): void {
  applyFreed(metadata, event);
}

function applyOther(metadata: Metadata, event: Exclude<AllocatorEvent, { type: 'allocated' | 'freed' }>): undefined {
  switch (event.type) {
    case 'named':
      return void setName(metadata, needLive(metadata, event.allocation), event.name);
    case 'mapped':
      return void applyMapped(metadata, event);
    case 'unmapped':
      return void applyUnmapped(metadata, event);
    case 'flushed':
    case 'invalidated':
      for (const { allocation, offset, size } of event.ranges) checkWithin(metadata, allocation, offset, size);
      return;
    case 'copied':
      return void checkWithin(metadata, event.allocation, event.offset, event.size);
    case 'bound':
      return void applyBound(metadata, event);
    case 'exported':
      return void needLive(metadata, event.allocation);
    case 'retired':
      return void applyRetired(metadata, event);
    case 'submitted':
      return void (event.allocation === undefined || needLive(metadata, event.allocation));
    case 'pool-created':
      return void addPool(metadata, event);
    case 'pool-named':
      return void applyPoolNamed(metadata, event);
    case 'pool-destroyed':
      return void applyPoolDestroyed(metadata, event);
    case 'block-allocated':
      if (metadata.fixed.virtual) refuse('a virtual block has only one block');
      return void applyBlockAllocated(metadata, event);
    case 'block-freed':
      return void applyBlockFreed(metadata, event);
    case 'driver-failed':
      return void applyDriverFailed(metadata, event);
    case 'blocks-joined':
      return void applyBlocksJoined(metadata, event);
    case 'block-split':
      return void applyBlockSplit(metadata, event);
    case 'budget-read':
      return void applyBudgetRead(metadata, event);
    case 'defragmentation-began':
      return void applyDefragmentationBegan(metadata, event);
    case 'defragmentation-planned':
      return void applyPlanned(metadata, event);
    case 'move-planned':
      return void applyMovePlanned(metadata, event);
    case 'pass-began':
      return void applyPassBegan(metadata, event);
    case 'move-ended':
      return void applyMoveEnded(metadata, event);
    case 'pass-ended':
      return void applyPassEnded(metadata, event);
    case 'defragmentation-ended':
      return void applyDefragmentationEnded(metadata, event);
    case 'cleared':
      return void applyCleared(metadata);
    case 'grown':
      return void applyGrown(metadata, event);
    case 'shrunk':
      return void applyShrunk(metadata, event);
    case 'resized':
      return void applyResized(metadata, event);
    case 'frame-began':
      setFloat(metadata, Root.Frame, event.frame);
      return void addFloat(metadata, Root.FrameCount, 1);
    case 'destroyed':
      return void setInt(metadata, Root.Destroyed, 1);
    case 'allocation-failed':
    case 'allocation-retried':
    case 'pool-failed':
    case 'call-failed':
    case 'resource-destroyed':
    case 'resource-left':
    case 'marked':
      return;
    default:
      return event satisfies never;
  }
}
