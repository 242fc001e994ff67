// The flags that every command which reads a trace has. `withTrace` applies them.
import type { Command } from 'commander';
import { parseWhole } from './parse.js';

/** What the user said about how to read traces. */
export interface ReadingOptions {
  readonly gpu?: number;
  readonly symbols?: readonly string[];
}

let given: ReadingOptions = {};

/** Those of the command that is running. */
export function readingOptions(): ReadingOptions {
  return given;
}

/** Gives a command `--gpu` and `--symbols`. */
export function addReadingOptions(command: Command): void {
  const add = (path: string, earlier: string[] = []) => [...earlier, path];
  command
    .option('--gpu <number>', 'which GPU, of a file that has several', parseWhole)
    .option('--symbols <path>', 'where binaries, debug files and source maps lie; may be repeated', add)
    .hook('preAction', () => {
      const { gpu, symbols } = command.opts<ReadingOptions>();
      given = { gpu, symbols };
    });
}
