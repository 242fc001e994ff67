import { type BigIntStats, closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { locateFile, readAt } from '../trace/io/files.js';
import { invalidFile } from '../trace/limits.js';
import type { ByteSource } from '../trace/trace.js';

/** An open file that may grow, be moved aside, or give its name to another. */
export class FollowedFile implements ByteSource {
  size = 0;
  private readonly identity: BigIntStats;

  private constructor(
    private readonly descriptor: number,
    private readonly givenPath: string,
    /** Where it was last seen. */
    public path: string,
  ) {
    this.identity = fstatSync(descriptor, { bigint: true });
    this.refresh();
  }

  /** Undefined while nothing is at `path`. `givenPath` is the name that its recorder was given. */
  static open(path: string, givenPath = path): FollowedFile | undefined {
    try {
      // Opening a pipe would wait for its writer, and stop the event loop meanwhile.
      if (!statSync(path).isFile()) throw invalidFile(`Cannot follow ${path}: it is a folder or a pipe, not a file.`);
      return new FollowedFile(openSync(path, 'r'), givenPath, path);
    } catch (error) {
      const { code, syscall, message } = error as NodeJS.ErrnoException;
      if (code === 'ENOENT') return undefined;
      throw syscall === undefined ? error : invalidFile(`Cannot read ${path}: ${message}.`, error);
    }
  }

  /** Takes the size that the file has now. */
  refresh(): void {
    this.size = fstatSync(this.descriptor).size;
  }

  /** The file that has taken this one's name, if this one has not merely been given a numbered name. */
  successor(): FollowedFile | undefined {
    const path = locateFile(this.givenPath, this.path, this.identity);
    // On Windows a file has a temporary name on its way out.
    if (path === undefined || path.endsWith('.part')) return FollowedFile.open(this.path, this.givenPath);
    this.path = path;
    return undefined;
  }

  /** Another file has the name that this one's recorder was given. */
  hasLostItsPath(): boolean {
    const other = statSync(this.givenPath, { bigint: true, throwIfNoEntry: false });
    return other !== undefined && (other.ino !== this.identity.ino || other.dev !== this.identity.dev);
  }

  read(offset: number, length: number): Uint8Array {
    return readAt(this.descriptor, offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  close(): void {
    closeSync(this.descriptor);
  }
}
