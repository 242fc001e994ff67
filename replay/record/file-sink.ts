import { type BigIntStats, close, closeSync, fstatSync, ftruncateSync } from 'node:fs';
import { alignUp } from '../../src/internal.js';
import { maxTailGap, Tail, tailBytes } from '../trace/binary/tail.js';
import { createFile, isStream, locateFile, readAt, writeAll } from '../trace/io/files.js';
import { messageOf } from '../trace/limits.js';
import { type MappedFile, mapFile } from './mapped-file.js';
import type { RecorderSink } from './recorder.js';

/** How the events that are not yet in a chunk are kept. */
export const tailModes = ['mapped', 'written', 'buffered'] as const;
export type TailMode = (typeof tailModes)[number];

/** A trace file that is being written. It is made by the first append, so that any failure is the recorder's to report. */
export class FileSink implements RecorderSink {
  tail: Tail | undefined = undefined;
  previousPath: string | undefined = undefined;
  /** Where the chunks end. */
  length = 0;
  /** Nothing is lost with its name: whoever holds it can read it back. */
  isSpare = false;
  private descriptor = -1;
  private givenPath: string;
  private identity: BigIntStats | undefined = undefined;
  private stream = false;
  private tailOffset = 0;
  private mapping: MappedFile | undefined = undefined;

  constructor(
    /** Where the file was last seen. */
    public path: string,
    /** Falls back to what the system allows. */
    public mode: TailMode,
    private readonly overwrite: boolean,
  ) {
    this.givenPath = path;
  }

  get isOpen(): boolean {
    return this.descriptor >= 0;
  }

  append(chunks: readonly Uint8Array[]): void {
    try {
      const { isOpen } = this;
      if (isOpen) this.checkStillThere();
      else this.open(chunks[0]);
      for (const chunk of isOpen ? chunks : chunks.slice(1)) {
        if (this.tail !== undefined && this.length + chunk.length > this.tailOffset) this.moveTail(chunk.length);
        writeAll(this.descriptor, chunk, this.stream ? null : this.length);
        this.length += chunk.length;
      }
      if (this.tail !== undefined) this.tail.restart(this.length);
      else if (this.mode !== 'buffered') this.startFirstTail();
    } catch (error) {
      throw new Error(`cannot write ${this.path}: ${messageOf(error)}`, { cause: error });
    }
  }

  /** Gives a file that has no tail one of this kind. */
  startTail(mode: TailMode): void {
    this.mode = mode;
    if (mode === 'buffered') return;
    const tail = new Tail(process.pid);
    tail.restart(this.length);
    this.placeTail(tail, this.writeTail(tail, 0));
    this.tail = tail;
  }

  /** Cuts the tail off. It must hold no rows. */
  dropTail(): void {
    if (this.tail === undefined) return;
    this.mode = 'buffered';
    this.forgetTail();
    ftruncateSync(this.descriptor, this.length);
  }

  /** The file's name now, which a later recorder on the same path changes. Undefined if it has none that we know. */
  locate(): string | undefined {
    const path = this.identity && locateFile(this.givenPath, this.path, this.identity);
    this.path = path ?? this.path;
    return path;
  }

  /** Says that this file has taken the place of another. */
  succeed(old: FileSink): void {
    this.path = old.path;
    this.givenPath = old.givenPath;
    this.isSpare = false;
  }

  /** The chunks that have been written. */
  readBack(): Uint8Array {
    return readAt(this.descriptor, 0, this.length);
  }

  release(whole: boolean): void {
    const descriptor = this.takeDescriptor();
    if (descriptor < 0) return;
    try {
      // After a failure the tail stays: it holds the last events.
      if (whole && !this.stream) ftruncateSync(descriptor, this.length);
    } finally {
      closeSync(descriptor);
    }
  }

  /** Lets go of a file that has lost its name. Closing it frees its blocks, which takes milliseconds: another thread does that. */
  abandon(): void {
    if (this.isOpen) close(this.takeDescriptor(), () => {});
  }

  /** On a disk that has no room even for a tail, what room there is had better go to chunks. */
  private startFirstTail(): void {
    try {
      this.startTail(this.mode);
    } catch {
      this.mode = 'buffered';
      ftruncateSync(this.descriptor, this.length);
    }
  }

  private takeDescriptor(): number {
    const { descriptor } = this;
    this.descriptor = -1;
    this.forgetTail();
    return descriptor;
  }

  private forgetTail(): void {
    this.tail = undefined;
    this.mapping?.unmap();
    this.mapping = undefined;
  }

  private open(first: Uint8Array): void {
    this.stream = isStream(this.path);
    if (this.stream) this.mode = 'buffered';
    ({ descriptor: this.descriptor, previousPath: this.previousPath } = createFile(this.path, this.overwrite, first));
    this.length = first.length;
    if (!this.stream) this.identity = fstatSync(this.descriptor, { bigint: true });
  }

  /** Writes to a deleted or emptied file succeed, and are lost. */
  private checkStillThere(): void {
    if (this.stream || this.isSpare) return;
    const { nlink, size } = fstatSync(this.descriptor);
    if (nlink === 0) throw new Error('the file has been deleted');
    if (size < (this.tail ? this.tailOffset + tailBytes : this.length)) throw new Error('the file has been truncated');
  }

  /** The new tail is whole before the old one goes, so a reader always finds the rows. */
  private moveTail(room: number): void {
    const tail = this.tail as Tail;
    const offset = this.writeTail(tail, room);
    const old = this.tailOffset;
    this.placeTail(tail, offset);
    // Without its first byte, readers pass over the old place.
    writeAll(this.descriptor, Uint8Array.of(0), old);
  }

  /** Writing the tail out also reserves its disk space: a store to a mapped hole on a full disk would raise SIGBUS. */
  private writeTail(tail: Tail, room: number): number {
    const gap = Math.min(maxTailGap, this.length / 2);
    const offset = Math.max(alignUp(this.length + room + gap, tailBytes), this.tailOffset + tailBytes);
    writeAll(this.descriptor, tail.bytes, offset);
    return offset;
  }

  private placeTail(tail: Tail, offset: number): void {
    const old = this.mapping;
    this.mapping = this.mode === 'mapped' ? mapFile(this.descriptor, offset, tailBytes) : undefined;
    this.tailOffset = offset;
    if (this.mapping !== undefined) tail.moveTo(this.mapping.bytes);
    else {
      this.mode = 'written';
      const copy = tail.bytes.slice();
      tail.moveTo(copy, (start, end) => writeAll(this.descriptor, copy.subarray(start, end), offset + start));
    }
    old?.unmap();
  }
}
