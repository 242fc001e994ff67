import { readFileSync, renameSync, rmSync } from 'node:fs';
import type { Tail } from '../trace/binary/tail.js';
import { FileSink, type TailMode } from './file-sink.js';
import type { Window } from './flight-memory.js';

/**
 * Keeps the last two segments in a file that is an ordinary trace at every moment. The newest segment is written to a
 * second file as well, which takes the first one's name when the next segment begins.
 */
export class DiskWindow implements Window {
  readonly segmentBytes: number;
  private readonly header: Uint8Array[] = [];
  private next: FileSink | undefined;
  private segments = 0;

  constructor(
    public file: FileSink,
    windowBytes: number,
  ) {
    this.segmentBytes = windowBytes / 3;
  }

  get tail(): Tail | undefined {
    return this.file.tail;
  }

  append(chunks: readonly Uint8Array[]): void {
    if (this.segments === 0) this.header.push(...chunks);
    this.file.append(chunks);
    this.next?.append(chunks);
  }

  beginSegment(): void {
    if (++this.segments === 1) return;
    const { path, mode } = this.file;
    if (this.next !== undefined) this.promote(this.next, mode);
    this.next = new FileSink(`${path}.next`, 'buffered', true);
    this.next.append(this.header);
  }

  chunks(): readonly Uint8Array[] {
    return [this.file.isOpen ? this.file.readBack() : readFileSync(this.file.path)];
  }

  release(whole: boolean): void {
    this.file.release(whole);
    if (this.next === undefined) return;
    this.next.release(false);
    rmSync(this.next.path, { force: true });
  }

  private promote(next: FileSink, mode: TailMode): void {
    const old = this.file;
    next.startTail(mode);
    renameSync(next.path, old.path);
    next.path = old.path;
    this.file = next;
    this.next = undefined;
    old.abandon();
  }
}
