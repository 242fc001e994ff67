import type { AllocatorEvent, EventOf } from '../../src/index.js';
import { type AllocationRequest, formatBytes, show } from '../../src/internal.js';
import type { TraceCapabilities } from '../trace/capabilities.js';
import { counted } from './printable.js';

/** `8.0 MiB for "sky"`, or `4 × 1.0 MiB` for pages. */
export function describeRequest({ size, pagesLeft = 1, name }: AllocationRequest): string {
  const bytes = pagesLeft > 1 ? `${pagesLeft} × ${formatBytes(size)}` : formatBytes(size);
  return name ? `${bytes} for ${show(name)}` : bytes;
}

/** What the program called to make a request, by its own API's name. */
export function callNameOf(
  { virtual, api }: Partial<TraceCapabilities>,
  event: EventOf<'allocated' | 'allocation-failed'> | EventOf<'pool-failed'>,
): string {
  if (event.type === 'pool-failed') return 'createPool';
  if (virtual || api === 'pytorch' || api === 'webgpu-pool') return 'allocate';
  if (api !== 'webgpu') return event.call;
  return event.kind === 'buffer' ? 'createBuffer' : event.kind === 'unknown' ? 'createQuerySet' : 'createTexture';
}

/** In a trace of Vulkan's own calls, the one that a request stands for. */
export function vulkanCallOf(
  { separateResources }: Partial<TraceCapabilities>,
  event: EventOf<'allocated' | 'allocation-failed'>,
): string | undefined {
  if (!separateResources || event.call === 'split') return undefined;
  if (event.type !== 'allocated') return 'vkAllocateMemory';
  return event.kind === 'buffer' ? 'vkBindBufferMemory' : 'vkBindImageMemory';
}

/** The call that an event stands for, in a few words. Undefined for a step of a call. */
export function describeCall(event: AllocatorEvent, capabilities: Partial<TraceCapabilities> = {}): string | undefined {
  switch (event.type) {
    case 'allocated':
      return `${vulkanCallOf(capabilities, event) ?? callNameOf(capabilities, event)}, ${describeRequest(event)}, gave #${event.allocation}`;
    case 'allocation-failed':
      return `${vulkanCallOf(capabilities, event) ?? callNameOf(capabilities, event)}, ${describeRequest(event)}, failed with ${event.code}`;
    case 'allocation-retried':
      return `${event.call}, ${describeRequest(event)}, found no room at first`;
    case 'submitted':
      return event.allocation === undefined
        ? 'commands submitted'
        : `a copy ${event.direction} #${event.allocation} submitted`;
    case 'call-failed':
      return `${event.call} failed with ${event.code}`;
    case 'pool-failed':
      return `createPool failed with ${event.code}`;
    case 'freed':
      return `#${event.allocation} ${event.collected ? 'collected' : (capabilities.words?.freed ?? 'freed')}`;
    case 'mapped':
    case 'unmapped':
    case 'exported':
    case 'retired':
    case 'resized':
      return `#${event.allocation} ${event.type}`;
    case 'named':
      return `#${event.allocation} ${event.name === undefined ? 'lost its name' : `named ${show(event.name)}`}`;
    case 'flushed':
    case 'invalidated':
      return `${counted(event.ranges.length, 'range')} ${event.type}`;
    case 'copied':
      return `${formatBytes(event.size)} copied ${event.direction} #${event.allocation}`;
    case 'bound':
      return `${event.resource} bound to #${event.allocation}`;
    case 'resource-destroyed':
      return `${event.resource} destroyed`;
    case 'resource-left':
      return `${event.resource}${event.name === undefined ? '' : ` ${show(event.name)}`} was never destroyed`;
    case 'pool-created':
    case 'pool-named':
    case 'pool-destroyed':
      return event.type.replace('-', ` ${event.pool} `);
    case 'defragmentation-began':
    case 'defragmentation-ended':
    case 'pass-began':
    case 'pass-ended':
      return event.type.replace('-', ' ');
    case 'cleared':
      return 'the block was cleared';
    case 'grown':
      return `the block grew to ${formatBytes(event.size)}`;
    case 'shrunk':
      return `the block shrank to ${formatBytes(event.size)}`;
    case 'frame-began':
      return `frame ${event.frame} began`;
    case 'marked':
      return `mark ${show(event.label)}`;
    case 'destroyed':
      return 'the allocator or device was destroyed';
    case 'block-allocated':
      return capabilities.separateResources ? `vkAllocateMemory, ${formatBytes(event.size)}` : undefined;
    case 'block-freed':
      return capabilities.separateResources ? 'vkFreeMemory' : undefined;
    case 'blocks-joined':
    case 'block-split':
    case 'driver-failed':
    case 'budget-read':
    case 'defragmentation-planned':
    case 'move-planned':
    case 'move-ended':
      return undefined;
    default:
      return event satisfies never;
  }
}
