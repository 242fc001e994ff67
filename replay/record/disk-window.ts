import { readFileSync, statSync } from 'node:fs';
import type { Tail } from '../trace/binary/tail.js';
import { removeFile, replaceFile } from '../trace/io/files.js';
import { withPathLock } from '../trace/io/path-lock.js';
import { FileSink } from './file-sink.js';
import type { FlightWindow } from './memory-window.js';

/**
 * Keeps the last two segments in a file that is an ordinary trace at every moment. The newest segment is written to a
 * second file as well, which takes the first one's name when the next segment begins. If another recorder has taken
 * the path meanwhile, that name is the numbered one which the file was moved to.
 */
export class DiskWindow implements FlightWindow {
  readonly segmentBytes: number;
  private readonly header: Uint8Array[] = [];
  private readonly givenPath: string;
  private next: FileSink | undefined;
  private segments = 0;

  constructor(
    public file: FileSink,
    windowBytes: number,
  ) {
    this.segmentBytes = windowBytes / 3;
    this.givenPath = file.path;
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
    withPathLock(this.givenPath, () => {
      const path = this.file.locate() ?? vacant(this.file.path);
      if (this.next !== undefined) this.promote(this.next, path);
      this.next = spareOf(path, this.header);
    });
  }

  chunks(): readonly Uint8Array[] {
    const { file } = this;
    return [file.isOpen ? file.readBack() : readFileSync(file.locate() ?? file.path)];
  }

  dropTail(): void {
    this.file.dropTail();
    this.dropNext();
  }

  release(whole: boolean): void {
    this.file.release(whole);
    this.dropNext();
  }

  private dropNext(): void {
    const { next } = this;
    if (next === undefined) return;
    this.next = undefined;
    withPathLock(this.givenPath, () => {
      const isOurs = next.locate() === next.path;
      next.release(false);
      if (isOurs) removeFile(next.path);
    });
  }

  private promote(spare: FileSink, path: string): void {
    const old = this.file;
    let next = spare;
    if (spare.locate() !== spare.path) {
      // Another recorder on this path took it for one that a crash left behind.
      this.next = next = spareOf(path, [spare.readBack()]);
      spare.abandon();
    }
    next.startTail(old.mode);
    // Windows renames over no file that is open.
    if (process.platform === 'win32') old.release(false);
    replaceFile(next.path, path);
    next.succeed(old);
    this.file = next;
    this.next = undefined;
    old.abandon();
  }
}

/** A window that somebody has renamed goes on under its old name, unless another's data is there. */
function vacant(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.size) throw new Error(`${path} has been replaced`);
  return path;
}

function spareOf(path: string, chunks: readonly Uint8Array[]): FileSink {
  const spare = new FileSink(`${path}.next`, 'buffered', true);
  spare.isSpare = true;
  spare.append(chunks);
  return spare;
}
