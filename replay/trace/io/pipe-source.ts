import { closeSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatBytes, GiB, MiB } from '../../../src/internal.js';
import type { ByteSource } from '../trace.js';
import { joinBytes } from './byte-source.js';
import { readAt, temporaryName, writeAll } from './files.js';

/** A small input needs no temporary folder. */
const heldBytes = 4 * MiB;
const mostBytes = 16 * GiB;

/**
 * A pipe as a `ByteSource`. It is drawn on only as far as it is read, so a reader's limits apply as they do to a file.
 * Readers go back, so what has come is kept: the start in memory, and the rest in a file that has no name.
 */
export class PipeSource implements ByteSource {
  private readonly start = new Uint8Array(heldBytes);
  private piece: Uint8Array | undefined;
  private spool: number | undefined;
  private received = 0;
  private ended = false;

  constructor(private readonly descriptor: number) {}

  /** Waits for the pipe's end. */
  get size(): number {
    this.receive(Number.POSITIVE_INFINITY);
    return this.received;
  }

  get sizeSoFar(): number {
    return this.received;
  }

  read(offset: number, length: number): Uint8Array {
    this.receive(offset + length);
    const end = Math.min(offset + length, this.received);
    const held = this.start.subarray(offset, end);
    if (this.spool === undefined || end <= Math.max(offset, heldBytes)) return held;
    const from = Math.max(offset, heldBytes);
    const spooled = readAt(this.spool, from - heldBytes, end - from);
    return held.length === 0 ? spooled : joinBytes([held, spooled]);
  }

  close(): void {
    closeSync(this.descriptor);
    if (this.spool !== undefined) closeSync(this.spool);
  }

  private receive(until: number): void {
    while (!this.ended && this.received < until) {
      if (this.received > mostBytes)
        throw new Error(`a pipe has a limit of ${formatBytes(mostBytes)}; save it as a file`);
      const count = this.received < heldBytes ? this.draw(this.start.subarray(this.received)) : this.spill();
      this.received += count;
      this.ended = count === 0;
    }
  }

  private draw(into: Uint8Array): number {
    try {
      return readSync(this.descriptor, into, 0, into.length, null);
    } catch (error) {
      // That is how Windows says that the writer has closed its end.
      if ((error as NodeJS.ErrnoException).code === 'EOF') return 0;
      throw error;
    }
  }

  private spill(): number {
    if (this.spool === undefined) {
      const path = temporaryName(join(tmpdir(), 'vkledger-pipe'));
      this.spool = openSync(path, 'wx+', 0o600);
      rmSync(path);
    }
    this.piece ??= new Uint8Array(MiB);
    const count = this.draw(this.piece);
    writeAll(this.spool, this.piece.subarray(0, count), this.received - heldBytes);
    return count;
  }
}
