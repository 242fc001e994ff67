// The commands and their flags. Each command's code is loaded only when it runs, which keeps start-up short.
import { type Command, Option } from 'commander';
import { strategies } from '../../src/events/requests.js';
import { oneOf, parseBlockSize, parseHeapLimit, parseMoment } from './parse.js';

const help = {
  file: 'a trace, capture, VMA dump or recording, or lifetime table',
  json: 'print one JSON document',
  device: 'a name from `vkledger devices`, a device report, or vulkan',
  validation: 'with --device vulkan: run under the validation layer, and exit 1 if it says anything',
  moments: `A moment is an event number, start, end, peak, failure, frame:N, mark:LABEL,
call:N (a capture's call index) or line:N.`,
};

/** Commander passes the arguments, the options and then the command, which `run` does not need. */
type Run = (...parameters: never[]) => Promise<number>;

function define(program: Command, usage: string, description: string, examples: string[], remark?: string): Command {
  const after = [
    remark,
    `Example${examples.length > 1 ? 's' : ''}:\n${examples.map((line) => `  ${line}`).join('\n')}`,
  ];
  return program
    .command(usage)
    .description(description)
    .addHelpText('after', `\n${after.filter(Boolean).join('\n\n')}`);
}

/** An action that loads a command and makes what it gives the exit status. */
function lazily(load: () => Promise<Run>): (...parameters: unknown[]) => Promise<void> {
  return async (...parameters) => {
    process.exitCode = await (await load())(...(parameters.slice(0, -1) as never[]));
  };
}

function defineDemo(program: Command): void {
  define(program, 'demo', 'allocate a small scene, record it, replay it and compare', [
    'vkledger demo --device mali-g72 -o demo.vkl',
  ])
    .option('--device <device>', help.device, 'amd-steamdeck')
    .option('--validation', help.validation)
    .option('-o, --output <file>', 'keep the trace')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./demo.js')).runDemo));
}

function defineRecord(program: Command): void {
  define(program, 'record', 'record any Vulkan program, through the GFXReconstruct layer', [
    'vkledger record -o game.vkl -- ./game --level 3',
  ])
    .argument('<program>', 'the program to run; its exit status is passed on')
    .argument('[args...]', 'its arguments')
    .requiredOption('-o, --output <file>', 'the trace to write')
    .option('--force', 'replace the output if it exists')
    .passThroughOptions()
    .action(async (name: string, args: string[], options) => {
      process.exitCode = await (await import('./record.js')).runRecord({ ...options, program: name, args });
    });
}

function defineReplay(program: Command): void {
  const examples = [
    'vkledger replay game.vkl --until frame:300',
    'vkledger replay game.vkl --verify',
    'vkledger replay game.vkl --device mali-g72 --heap-limit 0=512MiB -o small.vkl',
  ];
  const rerunFlags = ['device', 'blockSize', 'heapLimit', 'strategy', 'validation', 'output'];
  const verify = new Option('--verify', 'decide every call again, and exit 1 at the first difference');
  const seek = new Option('--seek', 'begin at the last checkpoint: the same state sooner, with less history');
  define(program, 'replay', 'rebuild the state with no GPU, or make the requests again', examples, help.moments)
    .argument('<file>', help.file)
    .option('--until <moment>', 'stop there', parseMoment)
    .addOption(seek.conflicts([...rerunFlags, 'verify']))
    .addOption(verify.conflicts(rerunFlags))
    .option('--device <device>', `make the requests again on ${help.device}`)
    .option('--block-size <size>', 'make them again with this largest block, such as 64MiB', parseBlockSize)
    .option('--heap-limit <heap=size>', 'make them again with a heap cut down; repeat for more', parseHeapLimit)
    .option('--strategy <name>', `make them again with ${strategies.join(', ')}`, oneOf(strategies))
    .option('--validation', help.validation)
    .option('-o, --output <file>', 'record this run')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./replay.js')).runReplay));
}

const definitions = [defineDemo, defineRecord, defineReplay];

/** Adds every command to the program, in the order that `--help` lists them. */
export function defineCommands(program: Command): void {
  for (const definition of definitions) definition(program);
}
