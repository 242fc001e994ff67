import {
  type BigIntStats,
  closeSync,
  existsSync,
  openSync,
  readdirSync,
  readlinkSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidArgument, show } from '../../../src/internal.js';
import { withPathLock } from './path-lock.js';

/** A file that has just been made. */
export interface NewFile {
  readonly descriptor: number;
  /** Where the file that had this name went. */
  readonly previousPath: string | undefined;
}

/** Writes all of `bytes`, at `offset` or, with null, where the last write ended. */
export function writeAll(descriptor: number, bytes: Uint8Array, offset: number | null): void {
  for (let done = 0; done < bytes.length; ) {
    done += writeSync(descriptor, bytes, done, bytes.length - done, offset === null ? null : offset + done);
  }
}

/** Gives fewer bytes only at the end of the file. */
export function readAt(descriptor: number, offset: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let filled = 0; filled < length; ) {
    const count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
    if (count === 0) return bytes.subarray(0, filled);
    filled += count;
  }
  return bytes;
}

/** The absolute path of a file to write, through any link. Throws if no file could ever be made there. */
export function checkPath(call: string, given: string | URL): string {
  const path = given instanceof URL && given.protocol === 'file:' ? fileURLToPath(given) : given;
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalidArgument(call, `it takes the path of a file, not ${show(path)}`);
  }
  const folder = resolve(path, '..');
  if (!existsSync(folder) || !statSync(folder).isDirectory())
    throw invalidArgument(call, `there is no folder ${folder}`);
  const status = statusOf(path);
  if (status?.isDirectory()) throw invalidArgument(call, `${path} is a folder; give the path of a file`);
  return status?.isFile() === false ? resolve(path) : targetOf(resolve(path));
}

/** A link may lead to a file that is not there yet, or that another recorder has just moved aside. */
function targetOf(path: string, linksLeft = 40): string {
  try {
    return linksLeft === 0 ? path : targetOf(resolve(realpathSync(dirname(path)), readlinkSync(path)), linksLeft - 1);
  } catch {
    // It is no link.
    return path;
  }
}

function statusOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** True for a pipe or a device, which is written to as it is and never replaced. */
export function isStream(path: string): boolean {
  return statusOf(path)?.isFile() === false;
}

/** `game.vkl` with `1` is `game.1.vkl`. */
export function withInfix(path: string, infix: string | number): string {
  const extension = extname(path);
  return `${path.slice(0, path.length - extension.length)}.${infix}${extension}`;
}

/** Where a file that was made at `path` is now: there, or under a numbered name if it has been moved aside. */
export function locateFile(path: string, lastSeen: string, { ino, dev }: BigIntStats): string | undefined {
  const isIt = (candidate: string) => {
    const status = statusOf(candidate);
    return status?.ino === ino && status.dev === dev;
  };
  if (isIt(lastSeen)) return lastSeen;
  const folder = dirname(path);
  const stem = `${basename(path, extname(path))}.`;
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.startsWith(stem)) : [];
  return names.map((name) => join(folder, name)).find(isIt);
}

/** Moves a file to the first free numbered name. Making that name first keeps any other program from taking it too. */
function moveAside(path: string): string {
  for (let number = 1; ; number++) {
    const aside = withInfix(path, number);
    if (existsSync(aside)) continue;
    try {
      closeSync(openSync(aside, 'wx'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') continue;
      throw error;
    }
    try {
      renameSync(path, aside);
      return aside;
    } catch (error) {
      rmSync(aside, { force: true });
      throw error;
    }
  }
}

/** A name beside `path` that nothing else has. */
export function temporaryName(path: string): string {
  // The whole name could leave no room for more.
  return join(dirname(path), `${basename(path).slice(0, 64)}.${Math.random().toString(36).slice(2)}.part`);
}

/** Frees a name at once. On Windows a deleted file keeps its name for as long as anyone has it open. */
export function removeFile(path: string): void {
  const name = process.platform === 'win32' ? temporaryName(path) : path;
  if (name !== path) renameSync(path, name);
  rmSync(name, { force: true });
}

/** Renames a file over another. Windows refuses that while the other is open, but lets it be moved out of the way. */
export function replaceFile(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    if (process.platform !== 'win32' || !existsSync(to)) throw error;
    const old = temporaryName(to);
    renameSync(to, old);
    try {
      renameSync(from, to);
    } catch (second) {
      renameSync(old, to);
      throw second;
    }
    rmSync(old, { force: true });
  }
}

/**
 * Makes a new file at `path` that starts with `first`. An earlier one is kept under another name unless it is empty or
 * `overwrite` is set. It is never truncated, since a process that still has its tail mapped would die of that.
 */
export function createFile(path: string, overwrite: boolean, first: Uint8Array): NewFile {
  const begun = (descriptor: number, previousPath?: string): NewFile => {
    try {
      writeAll(descriptor, first, null);
      return { descriptor, previousPath };
    } catch (error) {
      closeSync(descriptor);
      throw error;
    }
  };
  if (isStream(path)) return begun(openSync(path, 'w'));
  // The first bytes go in under the lock, or the next recorder on this path would take the file for an empty one.
  return withPathLock(path, () => {
    const earlier = statSync(path, { throwIfNoEntry: false });
    let previousPath: string | undefined;
    if (earlier !== undefined && earlier.size > 0 && !overwrite) previousPath = moveAside(path);
    else if (earlier !== undefined) removeFile(path);
    // A trace that was kept private stays so in the next run.
    return begun(openSync(path, 'wx+', earlier === undefined ? 0o666 : earlier.mode & 0o777), previousPath);
  });
}
