#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError, Help } from 'commander';
import { AllocatorError } from '../../src/index.js';
import { defineCommands } from './commands.js';
import { clearProgress, warn } from './print.js';

/** The build puts in what `listFormats` gives, so that starting does not load every importer. */
declare const listedFormats: string;

const badInput = 2;

function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('vkledger/package.json');
  const program = new Command('vkledger')
    .description('Record, replay and question the memory of Vulkan programs.')
    .version(version, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'print this help')
    .helpCommand('help [command]', 'print the help of a command')
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .exitOverride()
    .configureOutput({ outputError: (text) => warn(text.replace(/^error: /, '').trimEnd()) })
    .addHelpText(
      'after',
      `
${new Help().boxWrap(`A file is ${listedFormats}.`, 80)}
Exit status: 0 done, 1 a check found what it looks for, 2 bad usage or input.

Example:
  vkledger demo -o demo.vkl && vkledger explain demo.vkl`,
    );
  defineCommands(program);
  return program;
}

function statusOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : badInput;
  if (error instanceof AllocatorError || (error instanceof Error && 'syscall' in error)) warn(error.message);
  else
    warn(
      `This is a bug in vkledger. Please report it, with the file if you can.\n${(error as Error)?.stack ?? String(error)}`,
    );
  return badInput;
}

function onOutputError(error: NodeJS.ErrnoException): void {
  // A reader that has seen enough, as `head` does, closes the pipe. That is no failure, and must not hide a check's.
  if (error.code === 'EPIPE') return;
  warn(`Cannot write to standard output: ${error.message}.`);
  process.exit(badInput);
}

process.stdout.on('error', onOutputError);
// With standard error gone there is nobody to tell.
process.stderr.on('error', () => {});
try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = statusOf(error);
}
clearProgress();
