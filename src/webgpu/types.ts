// The pool's public types. They name none of WebGPU's own, so that a project compiles with or without those.

/** A `GPUDevice`, as far as the pool's callers need to know. `Buffer` is `GPUBuffer`. */
export interface BufferPoolDevice<Buffer> {
  createBuffer(descriptor: never): Buffer;
  createCommandEncoder(): object;
}

/** What `createBufferPool` takes. */
export interface BufferPoolOptions {
  /** `GPUBufferUsage` flags, without those for mapping. `COPY_SRC` and `COPY_DST` are added. */
  readonly usage: number;
  /** The buffers are labelled with this and a number. */
  readonly label?: string;
  /** Every offset is a multiple of this, and of 4. The default is what the device needs to bind a range for `usage`. */
  readonly alignment?: number;
  /** The size of the first buffer. Each later one doubles the pool. The default is 4 MiB. */
  readonly initialBufferSize?: number;
  /** No buffer is larger. The default is the device's limit. */
  readonly maxBufferSize?: number;
  /** The pool does not grow past this many bytes in all. */
  readonly limit?: number;
}

/** What `allocate` takes. */
export interface BufferRangeOptions {
  readonly size: number;
  /** Any whole number, such as a vertex stride. The offset is a multiple of it, and of the pool's alignment. */
  readonly alignment?: number;
  /** Its name in a trace. */
  readonly label?: string;
  readonly userData?: unknown;
}

/** A part of one of a pool's buffers. It serves as a `GPUBufferBinding`. A move changes `buffer` and `offset`. */
export interface BufferRange<Buffer> {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly size: number;
  readonly label: string | undefined;
  userData: unknown;
}

/** A range that is somewhere else now, and where it was. */
export interface MovedRange<Buffer> {
  readonly range: BufferRange<Buffer>;
  readonly oldBuffer: Buffer;
  readonly oldOffset: number;
}

/** Where a pool's copies go. */
export interface EncoderOptions {
  /**
   * A `GPUCommandEncoder` with no open pass. Submit it, and then call the pool's `commit`. Left out, the work goes to
   * the device's queue at once.
   */
  readonly encoder?: { copyBufferToBuffer(...args: never[]): void };
}

/** What a pool's `write` takes. */
export interface RangeWriteOptions extends EncoderOptions {
  /** From the start of the range: a multiple of 4. */
  readonly offset?: number;
}

/** What a pool's `compact` takes. */
export interface CompactOptions extends EncoderOptions {
  /** Stop with the range that brings the bytes moved to this many. */
  readonly maxBytes?: number;
}

/** What a pool's `repack` takes. */
export interface RepackOptions {
  /** Free bytes to leave at the end, as far as `maxBufferSize` allows. The default is 0. */
  readonly spareBytes?: number;
}
