import { readBinaryTrace } from '../trace/binary/binary-reader.js';
import { Cut } from '../trace/binary/chunks.js';
import type { ByteSource, Trace } from '../trace/trace.js';
import { ResumingReader } from './resuming-reader.js';

/** The bytes of a stream from some offset on. */
class StreamSource implements ByteSource {
  size = 0;
  private bytes = new Uint8Array(0);
  private start = 0;

  /** Nothing before `keepFrom` will be read again. */
  append(piece: Uint8Array, keepFrom: number): void {
    if (this.size - this.start + piece.length > this.bytes.length) {
      const kept = this.read(keepFrom, this.size);
      this.bytes = new Uint8Array(2 * (kept.length + piece.length));
      this.bytes.set(kept);
      this.start = keepFrom;
    }
    this.bytes.set(piece, this.size - this.start);
    this.size += piece.length;
  }

  read(offset: number, length: number): Uint8Array {
    return this.bytes.subarray(offset - this.start, Math.min(offset + length, this.size) - this.start);
  }

  close(): void {}
}

/** A binary trace that arrives in pieces, which may be cut anywhere. It keeps no bytes that it has read. */
export class GrowingTrace {
  /**
   * Undefined until the starting state has come. It has one reader, whose `next` gives undefined when it has caught up
   * and goes on after the next `append`.
   */
  trace: Trace | undefined = undefined;
  private readonly source = new StreamSource();
  private reader: ResumingReader | undefined = undefined;

  /** The reader has come to the trace's end, so its `ending` is final. */
  get hasEnded(): boolean {
    return this.reader?.inner.isClosed === true;
  }

  append(bytes: Uint8Array): void {
    this.source.append(bytes, this.reader?.inner.offset ?? 0);
    if (this.reader === undefined && this.source.size > 0) this.open();
  }

  private open(): void {
    try {
      const whole = readBinaryTrace(this.source);
      const reader = new ResumingReader(whole.read());
      this.reader = reader;
      this.trace = { header: whole.header, read: () => reader, close() {} };
    } catch (error) {
      if (!((error as Error).cause instanceof Cut)) throw error;
    }
  }
}
