import { closeSync, existsSync, openSync, realpathSync, renameSync, statSync, unlinkSync, writeSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidArgument, show } from '../../../src/internal.js';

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

/** The absolute path of a file to write, through any link. Throws if no file could ever be made there. */
export function checkPath(call: string, given: string | URL): string {
  const path = given instanceof URL && given.protocol === 'file:' ? fileURLToPath(given) : given;
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalidArgument(call, `it takes the path of a file, not ${show(path)}`);
  }
  const folder = resolve(path, '..');
  if (!existsSync(folder) || !statSync(folder).isDirectory())
    throw invalidArgument(call, `there is no folder ${folder}`);
  if (!existsSync(path)) return resolve(path);
  const status = statSync(path);
  if (status.isDirectory()) throw invalidArgument(call, `${path} is a folder; give the path of a file`);
  return status.isFile() ? realpathSync(path) : resolve(path);
}

/** True for a pipe or a device, which is written to as it is and never replaced. */
export function isStream(path: string): boolean {
  return existsSync(path) && !statSync(path).isFile();
}

/** `game.vkl` with `1` is `game.1.vkl`. */
export function withInfix(path: string, infix: string | number): string {
  const extension = extname(path);
  return `${path.slice(0, path.length - extension.length)}.${infix}${extension}`;
}

/** Moves a file to the first free numbered name. Making that name first keeps two processes from both taking it. */
function moveAside(path: string): string {
  for (let number = 1; ; number++) {
    const aside = withInfix(path, number);
    try {
      closeSync(openSync(aside, 'wx'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') continue;
      throw error;
    }
    renameSync(path, aside);
    return aside;
  }
}

/**
 * Makes a new file at `path`. An earlier one is kept under another name unless it is empty or `overwrite` is set. It is
 * never truncated, since a process that still has its tail mapped would die of that.
 */
export function createFile(path: string, overwrite: boolean): NewFile {
  if (isStream(path)) return { descriptor: openSync(path, 'w'), previousPath: undefined };
  const earlier = statSync(path, { throwIfNoEntry: false });
  let previousPath: string | undefined;
  if (earlier !== undefined && earlier.size > 0 && !overwrite) previousPath = moveAside(path);
  else if (earlier !== undefined) unlinkSync(path);
  // A trace that was kept private stays so in the next run.
  return { descriptor: openSync(path, 'wx+', earlier === undefined ? 0o666 : earlier.mode & 0o777), previousPath };
}
