import type { ErrorCode } from '../../../src/index.js';
import { messageOf } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import type { TraceHeader } from '../../trace/trace.js';
import { Journal } from './journal.js';
import type { Failure, ResourceKind, TrackedResource } from './resources.js';
import { Stacks } from './stacks.js';
import type { TrackerStatistics, TrackOptions } from './types.js';

/** What is known of an engine's object, such as a geometry. */
export interface CreationSite {
  /** The stack that made it, or null if none was sampled. */
  readonly stack?: Stack | null;
  /** For a resource with no label. */
  readonly name?: string;
}

const none = () => ({ allocationCount: 0, allocationBytes: 0 });
const noneOfEach = () => ({ buffers: none(), textures: none(), querySets: none(), canvases: none() });

/** WebGPU tells nothing of the GPU's memory, so there is one heap, as large as the limit. */
function headerOf(name: string, limit: number | undefined): TraceHeader {
  const device = {
    name,
    deviceType: 0,
    limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 2 ** 32 - 1 },
    heaps: [{ size: limit ?? Number.MAX_SAFE_INTEGER, flags: 1 }],
    types: [{ heapIndex: 0, propertyFlags: 1 }],
  };
  const settings = limit === undefined ? undefined : { heapSizeLimits: [limit] };
  const setup = { device, settings, foreign: true };
  return { origin: 'webgpu', api: 'webgpu', placements: 'none', optionsUnknown: true, setup };
}

/** All that is known of one device: its totals and its trace. It refers to no object of WebGPU's. */
export class DeviceRecord {
  readonly journal: Journal;
  readonly stacks: Stacks;
  /** False once the tracker is closed or the device destroyed. */
  active = true;
  /** The tracker was closed while the device lived, so what came after is unknown. */
  closed = false;
  /** A lost device's calls do nothing. */
  lost = false;
  /** Memory has really run out, and so may again at any size. */
  ranOut = false;
  /** Of the object for which an engine is making resources now. */
  origin: CreationSite = {};
  requestCount = 0;
  liveBytes = 0;
  /** How often memory has run out in no error scope of the program's. */
  unhandledCount = 0;
  /** How many frames have been drawn to a canvas. Undefined once the program counts them itself. */
  drawnFrames: number | undefined = 0;
  /** Each of these is handed the resources that are collected with no `destroy()`. */
  readonly collectors = new Set<TrackedResource[]>();
  private failureCount = 0;
  private totals: Record<ResourceKind, ReturnType<typeof none>> = noneOfEach();
  private readonly collected = none();
  private readonly dumped = new Set<boolean | 'lost'>();

  constructor(
    name: string,
    readonly options: TrackOptions,
  ) {
    this.stacks = new Stacks(Number(options.callSites ?? true), options.callSiteDepth ?? 32);
    this.journal = new Journal(headerOf(name, options.limit), options.windowBytes, (error) => this.report(error));
  }

  created(resource: TrackedResource): void {
    this.count(resource, 1);
    this.journal.add({ is: 'created', resource });
  }

  ended(resource: TrackedResource, is: 'destroyed' | 'collected'): void {
    if (!this.active || !resource.live) return;
    this.count(resource, -1);
    // A canvas has no `destroy`, and what a lost device had is gone already.
    const isFinding = is === 'collected' && resource.kind !== 'canvases' && !this.lost;
    if (isFinding) {
      this.collected.allocationCount++;
      this.collected.allocationBytes += resource.size;
      for (const collector of this.collectors) collector.push(resource);
    }
    this.journal.add({ is: isFinding ? is : 'destroyed', resource });
  }

  /** A resource that was never counted got no memory. */
  refused(resource: TrackedResource, failure: Failure): void {
    this.journal.add({ is: 'failed', resource, failure });
    this.failed(failure.handled);
  }

  /** The device has said whether a resource that is counted got its memory. */
  settled(resource: TrackedResource, failure: Failure | undefined): void {
    if (!this.active) return;
    const isWritten = !resource.unsure;
    resource.unsure = false;
    if (failure && resource.live) this.count(resource, -1);
    if (!isWritten) resource.failure = failure;
    else if (failure) this.journal.add({ is: 'failed', resource, failure });
    this.journal.release();
    if (failure === undefined) return;
    this.ranOut = true;
    this.failed(failure.handled);
  }

  /** Memory ran out in a call that the device does not name. */
  ranOutSomewhere(message: string, handled: boolean): void {
    if (!this.active) return;
    this.ranOut = true;
    this.callFailed('GPUDevice', 'OUT_OF_DEVICE_MEMORY', message, undefined, handled);
    this.failed(handled);
  }

  /** A call threw, as the browser had no memory to map the buffer to. */
  couldNotMap(message: string, stack: Stack | undefined): void {
    this.callFailed('createBuffer', 'OUT_OF_HOST_MEMORY', message, stack);
    this.failed(false);
  }

  deviceLost(message: string): void {
    if (!this.active) return;
    this.lost = true;
    this.callFailed('GPUDevice', 'DEVICE_LOST', message || 'The device was lost.');
    this.dump('lost');
  }

  callFailed(call: string, code: ErrorCode, message: string, stack?: Stack, handled = false): void {
    const event = { type: 'call-failed', call, code, message, handled: handled || undefined } as const;
    this.journal.add({ is: 'event', event, stack });
  }

  beginFrame(frame: number): void {
    if (this.active) this.journal.add({ is: 'event', event: { type: 'frame-began', frame } });
  }

  /** It takes all resources with it. The trace keeps them live, to show what the program had not destroyed. */
  deviceDestroyed(): void {
    if (!this.active) return;
    for (const resource of [...this.journal.live()])
      if (resource.kind === 'canvases') this.ended(resource, 'destroyed');
    this.journal.add({ is: 'event', event: { type: 'destroyed' } });
    this.active = false;
    this.totals = noneOfEach();
    this.liveBytes = 0;
  }

  statistics(): TrackerStatistics {
    const { buffers, textures, querySets, canvases } = this.totals;
    const kinds = {
      buffers: { ...buffers },
      textures: { ...textures },
      querySets: { ...querySets },
      canvases: { ...canvases },
    };
    return {
      allocationCount: Object.values(kinds).reduce((sum, { allocationCount }) => sum + allocationCount, 0),
      allocationBytes: this.liveBytes,
      ...kinds,
      collected: { ...this.collected },
      peakBytes: this.journal.peakBytes,
      requestCount: this.requestCount,
      failureCount: this.failureCount,
    };
  }

  private count(resource: TrackedResource, change: 1 | -1): void {
    const totals = this.totals[resource.kind];
    resource.live = change > 0;
    totals.allocationCount += change;
    totals.allocationBytes += change * resource.size;
    this.liveBytes += change * resource.size;
  }

  private failed(handled: boolean): void {
    this.failureCount++;
    if (!handled) this.unhandledCount++;
    this.dump(handled);
  }

  /** Once for each occasion, and outside the program's own call. */
  private dump(occasion: boolean | 'lost'): void {
    const { onOutOfMemory } = this.options;
    if (onOutOfMemory === undefined || this.dumped.has(occasion)) return;
    this.dumped.add(occasion);
    Promise.resolve()
      .then(() => onOutOfMemory(this.journal.bytes()))
      .catch((cause) => this.report(new Error(`onOutOfMemory threw: ${messageOf(cause)}`, { cause })));
  }

  private report(error: Error): void {
    const { onError = ({ message }: Error) => console.warn(`vkledger: ${message}`) } = this.options;
    queueMicrotask(() => onError(error));
  }
}
