import type { AllocatorEvent } from '../events/events.js';
import { addFloat, setFloat, setInt } from './access.js';
import {
  applyAllocated,
  applyBound,
  applyCleared,
  applyFreed,
  applyGrown,
  applyMapped,
  applyResized,
  applyUnmapped,
  checkWithin,
} from './apply-allocations.js';
import {
  addPool,
  applyBlockAllocated,
  applyBlockFreed,
  applyBudgetRead,
  applyPoolDestroyed,
  applyPoolNamed,
} from './apply-blocks.js';
import {
  applyDefragmentationBegan,
  applyDefragmentationEnded,
  applyMoveEnded,
  applyMovePlanned,
  applyPassBegan,
  applyPassEnded,
  applyPlanned,
} from './apply-moves.js';
import { type Books, isDestroyed, Root } from './layout.js';
import { needLive, refuse } from './lookup.js';
import { setName } from './ranges.js';

/**
 * The only writer of state. It takes an event that matches its declaration, checks it against the state, and then
 * writes, so a refused event changes nothing. It has no policy, clock, randomness or I/O.
 * @inline
 */
export function apply(books: Books, event: AllocatorEvent): void {
  const { type } = event;
  if (isDestroyed(books) && type !== 'call-failed') refuse('the allocator is destroyed');
  if (type === 'allocated') applyAllocated(books, event);
  else if (type === 'freed') applyFreed(books, event);
  else applyOther(books, event);
}

function applyOther(books: Books, event: Exclude<AllocatorEvent, { type: 'allocated' | 'freed' }>): undefined {
  switch (event.type) {
    case 'named':
      return void setName(books, needLive(books, event.allocation), event.name);
    case 'mapped':
      return void applyMapped(books, event);
    case 'unmapped':
      return void applyUnmapped(books, event);
    case 'flushed':
    case 'invalidated':
      for (const { allocation, offset, size } of event.ranges) checkWithin(books, allocation, offset, size);
      return;
    case 'copied':
      return void checkWithin(books, event.allocation, event.offset, event.size);
    case 'bound':
      return void applyBound(books, event);
    case 'exported':
      return void needLive(books, event.allocation);
    case 'pool-created':
      return void addPool(books, event.pool, event.description);
    case 'pool-named':
      return void applyPoolNamed(books, event);
    case 'pool-destroyed':
      return void applyPoolDestroyed(books, event);
    case 'block-allocated':
      if (books.fixed.virtual) refuse('a virtual block has only one block');
      return void applyBlockAllocated(books, event);
    case 'block-freed':
      return void applyBlockFreed(books, event);
    case 'budget-read':
      return void applyBudgetRead(books, event);
    case 'defragmentation-began':
      return void applyDefragmentationBegan(books, event);
    case 'defragmentation-planned':
      return void applyPlanned(books, event);
    case 'move-planned':
      return void applyMovePlanned(books, event);
    case 'pass-began':
      return void applyPassBegan(books, event);
    case 'move-ended':
      return void applyMoveEnded(books, event);
    case 'pass-ended':
      return void applyPassEnded(books, event);
    case 'defragmentation-ended':
      return void applyDefragmentationEnded(books, event);
    case 'cleared':
      return void applyCleared(books);
    case 'grown':
      return void applyGrown(books, event);
    case 'resized':
      return void applyResized(books, event);
    case 'frame-began':
      setFloat(books, Root.Frame, event.frame);
      return void addFloat(books, Root.FrameCount, 1);
    case 'destroyed':
      return void setInt(books, Root.Destroyed, 1);
    case 'allocation-failed':
    case 'pool-failed':
    case 'driver-failed':
    case 'call-failed':
    case 'resource-destroyed':
    case 'marked':
      return;
    default:
      return event satisfies never;
  }
}
