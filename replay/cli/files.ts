import { fstatSync, type Stats, statSync } from 'node:fs';
import { AllocatorError } from '../../src/index.js';
import { openTrace } from '../import/open-file.js';
import { resolveSymbols } from '../symbols/resolve.js';
import { checkPath } from '../trace/io/files.js';
import type { Trace } from '../trace/trace.js';
import { warn } from './print.js';
import { readingOptions } from './reading-options.js';

/** The error for a command line that asks for what cannot be done. It ends the command with status 2. */
export function usageError(message: string): AllocatorError {
  return new AllocatorError('INVALID_ARGUMENT', message);
}

/** The same error with the file's name in front, if it is about a file's content and does not name one. */
export function naming(file: string, error: unknown): unknown {
  if (!(error instanceof AllocatorError) || (error.code !== 'INVALID_FILE' && error.code !== 'INVALID_EVENT')) {
    return error;
  }
  if (/^Cannot (write|read|open) /.test(error.message) || error.message.includes(`${file} `)) return error;
  return new AllocatorError(error.code, `${file}: ${error.message}`, { cause: error });
}

/** Opens a file of any format for `use`, as `--gpu` and `--symbols` say, and closes it afterwards. */
export async function withTrace<T>(file: string, use: (trace: Trace) => T | Promise<T>): Promise<T> {
  let trace: Trace | undefined;
  try {
    const { gpu, symbols } = readingOptions();
    trace = openTrace(file, { gpu });
    trace = resolveSymbols(trace, { symbols, onNote: warn });
    return await use(trace);
  } catch (error) {
    throw naming(file, error);
  } finally {
    trace?.close();
  }
}

/** Undefined for a missing file, and for a descriptor that Windows will only write to. */
function statusOf(path: string | number): Stats | undefined {
  try {
    return typeof path === 'number' ? fstatSync(path) : statSync(path);
  } catch {
    return undefined;
  }
}

function isSameFile(first: Stats | undefined, second: Stats | undefined): boolean {
  return first !== undefined && first.ino !== 0 && first.ino === second?.ino && first.dev === second.dev;
}

/** Refuses, before any long work, an output that cannot be written or that is one of the inputs under any name. */
export function checkOutput(output: string, ...inputs: readonly (string | undefined)[]): void {
  if (output === '-') throw usageError('Give a file to write. Standard output is for the report.');
  checkPath(`Cannot write ${output}`, output);
  const status = statusOf(output);
  const input = inputs.find((path) => path !== undefined && isSameFile(status, statusOf(path)));
  if (input !== undefined) throw usageError(`Writing ${output} would replace the input ${input}. Give another name.`);
  if (!status?.isCharacterDevice() && isSameFile(status, statusOf(process.stdout.fd))) {
    throw usageError(`Cannot write ${output}: it is standard output, which is for the report.`);
  }
}
