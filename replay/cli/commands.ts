// Every command. Its flags are in definitions/, and its code, in commands/, is loaded only when it runs.
import type { Command } from 'commander';
import { defineCompare } from './definitions/compare.js';
import { defineConvert } from './definitions/convert.js';
import { defineDemo } from './definitions/demo.js';
import { defineDevices } from './definitions/devices.js';
import { defineDiff } from './definitions/diff.js';
import { defineExplain } from './definitions/explain.js';
import { defineFuzz } from './definitions/fuzz.js';
import { defineLayer } from './definitions/layer.js';
import { defineLeaks } from './definitions/leaks.js';
import { defineRecord } from './definitions/record.js';
import { defineReplay } from './definitions/replay.js';
import { defineShrink } from './definitions/shrink.js';
import { defineSweep } from './definitions/sweep.js';
import { defineView } from './definitions/view.js';
import { addReadingOptions } from './reading-options.js';

const definitions = [
  defineDemo,
  defineRecord,
  defineLayer,
  defineSweep,
  defineReplay,
  defineExplain,
  defineLeaks,
  defineShrink,
  defineCompare,
  defineDiff,
  defineView,
  defineConvert,
  defineFuzz,
  defineDevices,
];

/** The commands that take `--gpu` and `--symbols`. */
const readers = ['replay', 'explain', 'leaks', 'shrink', 'compare', 'diff', 'view', 'convert', 'fuzz'];

/** Adds every command to the program, in the order that `--help` lists them. */
export function defineCommands(program: Command): void {
  // Flags after the program that `record` runs are that program's.
  program.enablePositionalOptions();
  for (const definition of definitions) definition(program);
  for (const command of program.commands) if (readers.includes(command.name())) addReadingOptions(command);
}
