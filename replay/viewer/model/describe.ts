import type { AllocatorEvent } from '../../../src/index.js';
import { type AllocationRequest, formatBytes } from '../../../src/internal.js';

function describeRequest({ size, name }: AllocationRequest): string {
  return name === undefined ? formatBytes(size) : `${formatBytes(size)} for “${name}”`;
}

const moveEndings = { copy: 'moved', ignore: 'stayed where it was', destroy: 'was freed in place of its move' };

/** One line for an event. */
export function describeEvent(event: AllocatorEvent): string {
  switch (event.type) {
    case 'allocated':
      return `${event.call} #${event.allocation}: ${describeRequest(event)}, in block ${event.block} at ${event.offset}`;
    case 'allocation-failed':
      return `${event.call} failed with ${event.code}: ${describeRequest(event)}`;
    case 'call-failed':
      return `${event.call} failed with ${event.code}: ${event.message}`;
    case 'pool-failed':
      return `createPool failed with ${event.code}`;
    case 'driver-failed':
      return `The driver refused ${event.call} with ${event.code}`;
    case 'freed':
    case 'mapped':
    case 'unmapped':
    case 'exported':
      return `#${event.allocation} ${event.type}`;
    case 'named':
      return `#${event.allocation} ${event.name === undefined ? 'lost its name' : `named “${event.name}”`}`;
    case 'flushed':
    case 'invalidated':
      return `${event.ranges.map(({ allocation }) => `#${allocation}`).join(', ')} ${event.type}`;
    case 'copied':
      return `${formatBytes(event.size)} copied ${event.direction} #${event.allocation}`;
    case 'bound':
      return `Another ${event.resource} bound to #${event.allocation} at ${event.offset}`;
    case 'resized':
      return `#${event.allocation} now covers ${formatBytes(event.size)} at ${event.offset}`;
    case 'block-allocated':
      return `Block ${event.block} allocated: ${formatBytes(event.size)} of memory type ${event.memoryType}`;
    case 'block-freed':
      return `Block ${event.block} freed`;
    case 'move-planned':
      return `#${event.allocation} is to move to block ${event.block} at ${event.offset}`;
    case 'move-ended':
      return `#${event.allocation} ${moveEndings[event.operation]}`;
    case 'pass-began':
      return `Defragmentation pass of ${event.moves} ${event.moves === 1 ? 'move' : 'moves'}`;
    case 'defragmentation-ended':
      return `Defragmentation ended: ${formatBytes(event.bytesMoved)} moved, ${formatBytes(event.bytesFreed)} freed`;
    case 'grown':
      return `The block grew to ${formatBytes(event.size)}`;
    case 'shrunk':
      return `The block shrank to ${formatBytes(event.size)}`;
    case 'frame-began':
      return `Frame ${event.frame} began`;
    case 'marked':
      return `Mark “${event.label}”`;
    case 'destroyed':
      return 'The allocator was destroyed';
    default:
      return (
        event.type[0].toUpperCase() + event.type.slice(1).replace('-', ' ') + ('pool' in event ? `: ${event.pool}` : '')
      );
  }
}
