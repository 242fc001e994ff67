import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import { formatBytes } from '../../../src/internal.js';
import { callNameOf, describeCall, describeRequest, vulkanCallOf } from '../../analysis/describe-event.js';
import { counted, formatCount } from '../../analysis/printable.js';
import type { TraceCapabilities } from '../../trace/capabilities.js';
import type { Route } from './history/event-log.js';

function describeMove(event: EventOf<'move-planned'> | EventOf<'move-ended'>, block: string, route?: Route): string {
  const from = route ? ` from ${block} ${route.fromBlock} at ${formatCount(route.fromOffset)}` : '';
  const to = route ? ` to ${block} ${route.toBlock} at ${formatCount(route.toOffset)}` : '';
  const endings = {
    copy: `moved${from}${to}`,
    ignore: `stayed where it was, and did not move${to}`,
    destroy: `was freed in place of its move${from}${to}`,
  };
  return `#${event.allocation} ${event.type === 'move-ended' ? endings[event.operation] : `is to move${from}${to}`}`;
}

/** What the reports say of a call leaves out its place, and they say nothing of steps. */
function describeInFull(event: AllocatorEvent, capabilities: TraceCapabilities, route?: Route): string | undefined {
  const { layout, memoryTypes, words } = capabilities;
  const { block } = words;
  const Block = block[0].toUpperCase() + block.slice(1);
  switch (event.type) {
    case 'allocated': {
      const place = layout ? `, in ${block} ${event.block} at ${formatCount(event.offset)}` : '';
      const made = vulkanCallOf(capabilities, event) ?? callNameOf(capabilities, event);
      return `${made} #${event.allocation}: ${describeRequest(event)}${place}`;
    }
    case 'freed':
      return `#${event.allocation} ${event.collected ? 'taken by the garbage collector' : words.freed}`;
    case 'call-failed':
      return `${event.call} failed with ${event.code}: ${event.message}`;
    case 'driver-failed':
      return `The driver refused ${event.call} with ${event.code}`;
    case 'flushed':
    case 'invalidated':
      return event.ranges.length === 1 ? `#${event.ranges[0].allocation} ${event.type}` : undefined;
    case 'resized':
      return `#${event.allocation} now covers ${formatBytes(event.size)} at ${formatCount(event.offset)}`;
    case 'block-allocated':
      if (!layout) return `${formatBytes(event.size)} of ${words.deviceMemory} taken`;
      return `${Block} ${event.block} allocated: ${formatBytes(event.size)}${memoryTypes ? ` of memory type ${event.memoryType}` : ''}`;
    case 'block-freed':
      return layout ? `${Block} ${event.block} freed` : `Its ${words.deviceMemory} given back`;
    case 'blocks-joined':
      return `${Block} ${event.upper} joined to the end of ${block} ${event.block}`;
    case 'block-split':
      return `${Block} ${event.block} split at ${formatCount(event.offset)}; the upper part is ${block} ${event.upper}`;
    case 'budget-read':
      return 'The driver told its budgets';
    case 'defragmentation-planned':
      return `Defragmentation of memory type ${event.memoryType} enters the stage "${event.stage}"`;
    case 'move-planned':
    case 'move-ended':
      return describeMove(event, block, route);
    case 'pass-began':
      return `Defragmentation pass of ${counted(event.moves, 'move')}`;
    case 'defragmentation-ended':
      return `Defragmentation ended: ${formatBytes(event.bytesMoved)} moved, ${formatBytes(event.bytesFreed)} freed`;
    case 'destroyed':
      return `The ${capabilities.separateResources ? 'device' : words.owner} was destroyed`;
    case 'allocation-failed':
    case 'allocation-retried':
    case 'pool-failed':
      return describeCall(event, capabilities);
    case 'named':
    case 'mapped':
    case 'unmapped':
    case 'copied':
    case 'bound':
    case 'resource-destroyed':
    case 'resource-left':
    case 'exported':
    case 'retired':
    case 'submitted':
    case 'pool-created':
    case 'pool-named':
    case 'pool-destroyed':
    case 'defragmentation-began':
    case 'pass-ended':
    case 'cleared':
    case 'grown':
    case 'shrunk':
    case 'frame-began':
    case 'marked':
      return undefined;
    default:
      return event satisfies never;
  }
}

/** One line for an event, in the words of its API. */
export function describeEvent(event: AllocatorEvent, capabilities: TraceCapabilities, route?: Route): string {
  const full = describeInFull(event, capabilities, route);
  if (full !== undefined) return full;
  const brief = describeCall(event, capabilities) ?? event.type;
  return brief[0].toUpperCase() + brief.slice(1);
}
