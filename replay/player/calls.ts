import {
  type AllocationOptions,
  type Allocator,
  AllocatorError,
  type AllocatorEvent,
  type EventOf,
  type MemoryRequirements,
  type VirtualAllocationOptions,
  type VirtualBlock,
} from '../../src/index.js';
import type {
  AllocationRequest,
  BufferDescription,
  DefragmentationDescription,
  ImageDescription,
  PoolDescription,
} from '../../src/internal.js';

/** Turns an event back into the call that gave it. Replays make that call, tests print it, and the fuzzer varies it. */

/** A call's arguments by name. Their order in the object is the order in which they are passed. */
export interface CallArguments {
  readonly resource?: null;
  readonly allocation?: number;
  readonly pool?: number;
  readonly context?: number;
  readonly offset?: number;
  readonly requirements?: MemoryRequirements;
  readonly buffer?: BufferDescription;
  readonly image?: ImageDescription;
  readonly options?: AllocationOptions;
  readonly virtualOptions?: VirtualAllocationOptions;
  readonly poolOptions?: PoolDescription;
  readonly defragmentation?: DefragmentationDescription;
  readonly count?: number;
  readonly size?: number;
  readonly frame?: number;
  readonly text?: string;
}

/** A public call on an allocator or a virtual block. */
export interface Call {
  readonly method: Extract<keyof Allocator | keyof VirtualBlock, string>;
  readonly arguments: CallArguments;
  /** What the driver said that the call's buffer or image needs. */
  readonly needs?: MemoryRequirements;
}

/** What an event says of the way in which the program asked. */
export interface Trying {
  readonly tried?: boolean;
  readonly handled?: boolean;
}

const tryingForms: Partial<Record<Call['method'], Call['method']>> = {
  allocate: 'tryAllocate',
  allocateMemory: 'tryAllocateMemory',
  allocateMemoryPages: 'tryAllocateMemoryPages',
  allocateMemoryForBuffer: 'tryAllocateMemoryForBuffer',
  allocateMemoryForImage: 'tryAllocateMemoryForImage',
  createBuffer: 'tryCreateBuffer',
  createImage: 'tryCreateImage',
  createPool: 'tryCreatePool',
};

/** The form of a method that the program used: the `try…` one, or the one that throws. */
export function formOf(method: Call['method'], { tried, handled }: Trying): Call['method'] {
  return tried || handled ? (tryingForms[method] ?? method) : method;
}

/** The call that makes a request, in the form that throws. */
export function requestCall(request: AllocationRequest, isVirtual: boolean): Call {
  const { size, alignment, memoryTypeBits, kind, dedication, buffer, image, name, pagesLeft: count = 1 } = request;
  if (isVirtual) {
    const { strategy, upperAddress } = request.options;
    return { method: 'allocate', arguments: { virtualOptions: { size, alignment, strategy, upperAddress, name } } };
  }
  const isDescribed = (buffer ?? image) !== undefined;
  const needs = {
    size,
    alignment,
    memoryTypeBits,
    prefersDedicatedAllocation: dedication !== undefined || undefined,
    requiresDedicatedAllocation: dedication === 'required' || undefined,
    kind: isDescribed ? undefined : kind,
  };
  // Left out, the usage of a call that describes its resource would be `auto`.
  const options = { usage: isDescribed ? 'unknown' : undefined, name, ...request.options } as AllocationOptions;
  if (buffer) return { method: 'createBuffer', arguments: { buffer, options }, needs };
  if (image) return { method: 'createImage', arguments: { image, options }, needs };
  return request.call === 'allocateMemoryPages'
    ? { method: 'allocateMemoryPages', arguments: { requirements: needs, options, count } }
    : { method: 'allocateMemory', arguments: { requirements: needs, options } };
}

function aliasCall({ allocation, offset, buffer, image, size = 1, alignment = 1 }: EventOf<'bound'>): Call | undefined {
  const needs = { size, alignment };
  if (buffer) return { method: 'createAliasingBuffer2', arguments: { allocation, offset, buffer }, needs };
  return image && { method: 'createAliasingImage2', arguments: { allocation, offset, image }, needs };
}

/**
 * The call that an event stands for, in the form that throws. Undefined for a step, and for a call that takes what no
 * trace holds, such as a handle or the bytes to copy. The moves that end a pass are left to whoever makes the call.
 */
export function callOf(event: AllocatorEvent, isVirtual: boolean): Call | undefined {
  switch (event.type) {
    case 'allocated':
    case 'allocation-failed':
      return requestCall(event, isVirtual);
    case 'freed':
      return { method: isVirtual ? 'free' : 'freeMemory', arguments: { allocation: event.allocation } };
    case 'named':
      return { method: 'setAllocationName', arguments: { allocation: event.allocation, text: event.name } };
    case 'mapped':
      return { method: 'mapMemory', arguments: { allocation: event.allocation } };
    case 'unmapped':
      return { method: 'unmapMemory', arguments: { allocation: event.allocation } };
    case 'bound':
      return aliasCall(event);
    case 'pool-created':
    case 'pool-failed':
      return { method: 'createPool', arguments: { poolOptions: event.description } };
    case 'pool-named':
      return { method: 'setPoolName', arguments: { pool: event.pool, text: event.name } };
    case 'pool-destroyed':
      return { method: 'destroyPool', arguments: { pool: event.pool } };
    case 'defragmentation-began':
      return { method: 'beginDefragmentation', arguments: { defragmentation: event.description } };
    case 'pass-began':
      return { method: 'beginDefragmentationPass', arguments: { context: event.context } };
    case 'pass-ended':
      return { method: 'endDefragmentationPass', arguments: { context: event.context } };
    case 'defragmentation-ended':
      return { method: 'endDefragmentation', arguments: { context: event.context } };
    case 'cleared':
      return { method: 'clear', arguments: {} };
    case 'grown':
      return { method: 'grow', arguments: { size: event.size } };
    case 'shrunk':
      return { method: 'shrink', arguments: { size: event.size } };
    case 'frame-began':
      return { method: 'setCurrentFrameIndex', arguments: { frame: event.frame } };
    case 'marked':
      return { method: 'mark', arguments: { text: event.label } };
    case 'destroyed':
      return { method: 'destroy', arguments: {} };
    case 'flushed':
    case 'invalidated':
    case 'copied':
    case 'resource-destroyed':
    case 'resource-left':
    case 'exported':
    case 'retired':
    case 'submitted':
    case 'allocation-retried':
    case 'resized':
    case 'call-failed':
    case 'block-allocated':
    case 'block-freed':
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

const allocationOnlyMethods = [
  'freeMemory',
  'free',
  'mapMemory',
  'unmapMemory',
  'getAllocationInfo',
  'flushAllocation',
  'invalidateAllocation',
] as const;

/** The call that was refused, where its event holds all its arguments. */
export function refusedCall({ call, allocation }: EventOf<'call-failed'>): Call | undefined {
  if (allocation === undefined) return undefined;
  if (call === 'destroyBuffer' || call === 'destroyImage') {
    return { method: call, arguments: { resource: null, allocation } };
  }
  const method = allocationOnlyMethods.find((each) => each === call);
  return method && { method, arguments: { allocation } };
}

/** Gives what `call` gives, or the error that the allocator or the simulated device refused it with. */
export function orRefusal<T>(call: () => T): T | AllocatorError {
  try {
    return call();
  } catch (error) {
    if (error instanceof AllocatorError) return error;
    throw error;
  }
}

/** Calls a method by its name. One that the target lacks, which only a forged trace asks for, does nothing. */
export function invoke(target: object, method: string, parameters: readonly unknown[]): unknown {
  return orRefusal(() => Reflect.get(target, method)?.apply(target, parameters));
}
