// The tracker's public types. They name none of WebGPU's own, so that a project compiles with or without those.

/** A `Uint8Array` that `Blob` and `fetch` take, in a spelling that TypeScript before 5.7 knows too. */
export type TraceBytes = ReturnType<Uint8Array['slice']>;

/** A `GPUDevice`, as far as the tracker's callers need to know. */
export interface TrackableDevice {
  createBuffer(descriptor: never): object;
  createTexture(descriptor: never): object;
  destroy(): void;
}

/** What `trackDevice` takes. */
export interface TrackOptions {
  /** Note the stack that made each resource, or with a number, about one resource in that many. The default is true. */
  readonly callSites?: boolean | number;
  /** How many frames a stack has. The default is 32, since an engine puts up to two dozen above the program's. */
  readonly callSiteDepth?: number;
  /** A resource that would take the live total past this many bytes fails with a `GPUOutOfMemoryError`. */
  readonly limit?: number;
  /** The buffer, texture or query set with this number, counted from 1, fails with a `GPUOutOfMemoryError`. */
  readonly failAt?: number;
  /** As `failAt`, and all later ones fail too. */
  readonly failFrom?: number;
  /** Keep only about this much of the trace, and all that is live. The least is 64 KiB. By default all is kept. */
  readonly windowBytes?: number;
  /**
   * Gets the trace when the device is lost, and when memory runs out: the first time inside an error scope of the
   * program's, and the first time outside one.
   */
  readonly onOutOfMemory?: (trace: TraceBytes) => void;
  /** Is called if the recording has to stop, or `onOutOfMemory` throws. The default prints a warning. */
  readonly onError?: (error: Error) => void;
}

/** A number of resources, and their size. */
export interface ResourceTotals {
  readonly allocationCount: number;
  readonly allocationBytes: number;
}

/** What is live on a tracked device: in all, and by kind. */
export interface TrackerStatistics extends ResourceTotals {
  readonly buffers: ResourceTotals;
  readonly textures: ResourceTotals;
  readonly querySets: ResourceTotals;
  /** One texture for each canvas that is drawn to. */
  readonly canvases: ResourceTotals;
  /** All that the garbage collector has taken so far with no `destroy()`. It is no longer live. */
  readonly collected: ResourceTotals;
  /** The most that `allocationBytes` has been. */
  readonly peakBytes: number;
  /** How many buffers, textures and query sets the program has asked for. `failAt` counts these. */
  readonly requestCount: number;
  /** How often memory has run out. */
  readonly failureCount: number;
}

/** Records one WebGPU device. It keeps neither the device nor any resource alive. */
export interface Tracker extends Disposable {
  /** Starts a frame. Until the first call, frames are counted as they are drawn to a canvas. */
  setCurrentFrameIndex(frame: number): void;
  /** Puts a label into the trace, for `diff` and the viewer to go to. */
  mark(label: string): void;
  getStatistics(): TrackerStatistics;
  /** The trace so far, as a whole file. The recording goes on. */
  bytes(): TraceBytes;
  /** Stops recording and failing calls, and gives the trace. */
  close(): TraceBytes;
  /** Why the recording stopped by itself, if it had to. */
  readonly error: Error | undefined;
}
