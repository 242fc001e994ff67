import type { DriverFailure } from '../../../src/index.js';
import { driverFailures } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import type { Notes } from '../notes.js';
import { cappedWholeOf, type Loose, objectOf, wholeOf } from '../reading/values.js';
import { BoundRanges, type EventQueue } from './bound-ranges.js';
import { type Call, chained, handleOf } from './calls.js';
import type { CaptureSurvey } from './survey.js';

/** A live `VkDeviceMemory`. */
export interface CapturedMemory {
  readonly device: number;
  readonly size: number;
  readonly dedicated: boolean;
  /** The index that the trace gives to its device's memory type 0. */
  readonly firstType: number;
  readonly ranges: BoundRanges;
}

/** A capture cannot see the options that the program gave to its allocator. */
export const noOptions = Object.freeze({});

/** Our code for a `VkResult` that is an error. */
export function capturedFailureOf(result: string): DriverFailure {
  const name = result.replace(/^VK_ERROR_|_(KHR|EXT)$/g, '');
  return driverFailures.find((failure) => failure === name) ?? 'UNKNOWN';
}

/** Follows a capture's devices and their memory. */
export class CapturedMemories {
  readonly #live = new Map<number, CapturedMemory>();
  readonly #devicesInUse = new Set<number>();
  readonly #destroyedDevices = new Set<number>();
  #blockCount = 0;
  #liveBytes = 0;
  /** The last `vkDestroyDevice`, while no device that has allocated is alive. */
  ending: Call | undefined;

  constructor(
    private readonly survey: CaptureSurvey,
    private readonly sink: EventQueue,
    private readonly notes: Notes,
  ) {}

  /** The memory with this handle, if it is live. */
  get(handle: number): CapturedMemory | undefined {
    return this.#live.get(handle);
  }

  /** `vkAllocateMemory`. */
  allocate({ args, error }: Call): void {
    const device = handleOf(args.device, 'device');
    const info = objectOf(args.pAllocateInfo, 'pAllocateInfo');
    const { first, count } = this.survey.typeRanges.get(device) ?? { first: 0, count: this.survey.device.types.length };
    const type = wholeOf(info.memoryTypeIndex, 'memoryTypeIndex');
    if (type >= count) throw invalidFile(`memoryTypeIndex is ${type}, and the device has types 0 to ${count - 1}`);
    const memoryType = first + type;
    this.#use(device);
    if (error) {
      this.#refuse(memoryType, cappedWholeOf(info.allocationSize, 'allocationSize'), capturedFailureOf(error));
      return;
    }
    const size = wholeOf(info.allocationSize, 'allocationSize');
    const handle = handleOf(args.pMemory, 'pMemory');
    if (this.#live.has(handle)) throw invalidFile(`memory ${handle} is allocated a second time`);
    if (size === 0) {
      this.notes.count('Imports of memory whose size is not told, skipped');
      return;
    }
    this.#liveBytes = wholeOf(this.#liveBytes + size, 'the size of all live memory');
    const block = ++this.#blockCount;
    const dedicated = isDedicated(info);
    this.#live.set(handle, { device, size, dedicated, firstType: first, ranges: new BoundRanges(block, this.sink) });
    const marks = { ...(dedicated && { dedicated }), ...(isImported(info) && { imported: true }) };
    this.sink.emit({ type: 'block-allocated', block, memoryType, size, ...marks });
  }

  /** `vkFreeMemory`. */
  free({ args }: Call): void {
    const handle = handleOf(args.memory, 'memory');
    if (handle === 0) return;
    if (!this.#live.has(handle)) this.notes.count('Frees of memory that is not live in the capture, skipped');
    this.#release(handle);
  }

  /** `vkDestroyDevice`. */
  destroyDevice(call: Call): void {
    const device = handleOf(call.args.device, 'device');
    if (device === 0) return;
    const wasInUse = this.#devicesInUse.delete(device);
    if (wasInUse) this.#destroyedDevices.add(device);
    // A device that was made only to probe the GPU does not end a program that goes on to allocate.
    if (this.#devicesInUse.size === 0 && (wasInUse || this.survey.typeRanges.has(0))) this.ending = call;
  }

  #release(handle: number): void {
    const memory = this.#live.get(handle);
    memory?.ranges.free();
    this.#liveBytes -= memory?.size ?? 0;
    this.#live.delete(handle);
  }

  /** What a destroyed device leaked stays in the state, as a leak, until another device needs the memory. */
  #use(device: number): void {
    this.#devicesInUse.add(device);
    this.ending = undefined;
    if (this.#destroyedDevices.size === 0) return;
    for (const [handle, memory] of this.#live) {
      if (!this.#destroyedDevices.has(memory.device)) continue;
      this.notes.count('Memory objects that an earlier device leaked, freed with it');
      this.#release(handle);
    }
    this.#destroyedDevices.clear();
  }

  #refuse(memoryType: number, size: number, code: DriverFailure): void {
    this.sink.emit({ type: 'driver-failed', call: 'allocateMemory', code, memoryType, size });
    this.sink.emit({
      type: 'allocation-failed',
      call: 'allocateMemory',
      size,
      alignment: 1,
      kind: 'unknown',
      memoryTypeBits: 2 ** memoryType,
      options: noOptions,
      code,
      attempts: [{ memoryType, reason: 'driver' }],
    });
  }
}

function isDedicated(info: Loose): boolean {
  const owner = chained(info, /_MEMORY_DEDICATED_ALLOCATE_INFO/);
  return owner !== undefined && handleOf(owner.image ?? 0, 'image') + handleOf(owner.buffer ?? 0, 'buffer') > 0;
}

function isImported(info: Loose): boolean {
  const source = chained(info, /_TYPE_IMPORT_/);
  // A handle type of 0 says that nothing is imported after all.
  return source !== undefined && !/^(0|0x0+)$/.test(JSON.stringify(source.handleType ?? 1).replaceAll('"', ''));
}
