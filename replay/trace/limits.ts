import { AllocatorError } from '../../src/index.js';
import { MiB } from '../../src/internal.js';

/** The version of the binary and text forms that is written, and the newest that is read. */
export const formatVersion = 1;

/** What a trace may ask of its reader. Each is far above real use, and a file past one is refused. */
export const limits = Object.freeze({
  /** One chunk, as it lies in the file. */
  chunkBytes: 16 * MiB,
  /** One chunk, decompressed. */
  inflatedBytes: 16 * MiB,
  /** Characters in one line of text. */
  lineLength: 16 * MiB,
  /** Lists and objects inside each other. */
  nesting: 32,
  /** The items of all lists and objects in one event, line or chunk description. */
  items: 2 ** 20,
  /** The columns that a file declares. */
  columns: 4096,
  liveAllocations: 2 ** 24,
  /** The frames of all stacks that have a number at one time. */
  frames: 2 ** 22,
});

/** The error for bytes or lines that are no trace. */
export function invalidFile(message: string, cause?: unknown): AllocatorError {
  return new AllocatorError('INVALID_FILE', message, cause === undefined ? undefined : { cause });
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Refuses a format version that this release cannot read. */
export function checkVersion(version: number): void {
  if (version < 1) throw invalidFile(`There is no trace format version ${version}.`);
  if (version > formatVersion) {
    throw invalidFile(
      `This trace has format version ${version}, and this vkledger reads up to version ${formatVersion}. Upgrade vkledger to open it.`,
    );
  }
}
