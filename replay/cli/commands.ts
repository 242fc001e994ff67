// The commands and their flags. Each command's code is loaded only when it runs, which keeps start-up short.
import { type Command, Option } from 'commander';
import { strategies } from '../../src/events/requests.js';
import { outputFormats } from './formats.js';
import {
  listOf,
  oneOf,
  parseBlockSize,
  parseDevices,
  parseDuration,
  parseHeapLimit,
  parseMoment,
  parseShard,
  parseThreshold,
  parseWhole,
} from './parse.js';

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
    .option('--device <device>', `make the requests again on this GPU: ${help.device}`)
    .option('--block-size <size>', 'make them again with this largest block, such as 64MiB', parseBlockSize)
    .option('--heap-limit <heap=size>', 'make them again with a heap cut down; repeat for more', parseHeapLimit)
    .option('--strategy <name>', `make them again with one of ${strategies.join(', ')}`, oneOf(strategies))
    .option('--validation', help.validation)
    .option('-o, --output <file>', 'record this run')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./replay.js')).runReplay));
}

function defineExplain(program: Command): void {
  const examples = ['vkledger explain game.vkl', 'vkledger explain game.vkl --at 5120'];
  define(
    program,
    'explain',
    'why a call failed, who held the memory, and what would have helped',
    examples,
    help.moments,
  )
    .argument('<file>', help.file)
    .option(
      '--at <moment>',
      'the call or moment to explain (default: the first failure, or else the peak)',
      parseMoment,
    )
    .option('--json', help.json)
    .action(lazily(async () => (await import('./explain.js')).runExplain));
}

function defineLeaks(program: Command): void {
  define(program, 'leaks', 'what was never freed, or keeps growing; exit 1 if any', ['vkledger leaks game.vkl'])
    .argument('<file>', help.file)
    .option('--json', help.json)
    .action(lazily(async () => (await import('./leaks.js')).runLeaks));
}

function defineShrink(program: Command): void {
  const examples = ['vkledger shrink game.vkl', 'vkledger shrink game.vkl -o small.vkl -- node check.mjs {}'];
  const remark = `A command is run without a shell, on each candidate: its path goes in place of {}, or else last.
What is kept is the exit status that the whole trace gives, which must not be 0.`;
  define(program, 'shrink', 'cut a trace down to the calls that a failure needs, and write a test', examples, remark)
    .argument('<file>', help.file)
    .argument('[command...]', 'after --, keep what makes this command fail')
    .option('--at <moment>', 'the failed call to keep (default: the first)', parseMoment)
    .option('--verify', 'keep the first difference that replay --verify finds')
    .option('-o, --output <file>', 'the trace to write or replace (default: NAME.shrunk.vkl)')
    .option('--test <file>', 'the vitest file to write or replace (default: beside the trace)')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./shrink.js')).runShrink));
}

function defineCompare(program: Command): void {
  const examples = [
    'vkledger compare game.vkl',
    'vkledger compare game.vkl --device recorded,mali-g72 --block-size 32M,128M',
  ];
  define(program, 'compare', 'will it fit? one table over GPUs, block sizes and strategies', examples)
    .argument('<file>', help.file)
    .option('--device <devices>', `each ${help.device}, or recorded (default: all built-in)`, parseDevices)
    .option('--block-size <sizes>', 'the largest blocks to try, such as 32M,128M', listOf(parseBlockSize))
    .option('--strategy <names>', `the strategies to try, of ${strategies.join(', ')}`, listOf(oneOf(strategies)))
    .option('--heap-limit <heap=size>', 'cut a heap down on every GPU; repeat for more', parseHeapLimit)
    .option('--json', help.json)
    .action(lazily(async () => (await import('./compare.js')).runCompare));
}

function defineDiff(program: Command): void {
  const examples = [
    'vkledger diff main.vkl branch.vkl --threshold 5%',
    'vkledger diff game.vkl --from "mark:level loaded" --to frame:9000',
  ];
  define(program, 'diff', 'what grew, between two traces or two moments of one', examples, help.moments)
    .argument('<before>', help.file)
    .argument('[after]', 'another (default: the same)')
    .option('--from <moment>', 'the first moment (default: peak, or start with one file)', parseMoment)
    .option('--to <moment>', 'the second moment (default: peak, or end with one file)', parseMoment)
    .option('--threshold <growth>', 'exit 1 if live bytes grew by more: 16MiB or 5%', parseThreshold)
    .option('--device-threshold <growth>', 'the same for device memory', parseThreshold)
    .option('--json', help.json)
    .action(lazily(async () => (await import('./diff.js')).runDiff));
}

function defineConvert(program: Command): void {
  const examples = [
    'vkledger convert capture.gfxr game.vkl --strip',
    'vkledger convert game.vkl dump.json --at peak',
    'vkledger convert game.vkl game.perfetto.json',
  ];
  const formats = Object.entries(outputFormats).map(([name, { endings }]) => `${name} (${endings[0]})`);
  define(program, 'convert', "write a trace as binary, text, VMA's dump or for Perfetto", examples, help.moments)
    .argument('<input>', help.file)
    .argument('<output>', 'the file to write or replace')
    .option('--format <format>', `${formats.join(', ')}; by default, by the ending`, oneOf(Object.keys(outputFormats)))
    .option('--at <moment>', "a dump's moment, or where any other output ends (default: end)", parseMoment)
    .option('--strip', 'leave out names, labels, messages and call sites')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./convert.js')).runConvert));
}

function defineDevices(program: Command): void {
  define(program, 'devices', "list the built-in GPUs and this machine's", [
    'vkledger devices',
    'vkledger devices mali-g72',
  ])
    .argument('[device]', 'show the whole layout of this one: a name, a device report, or vulkan')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./devices.js')).runDevices));
}

function defineView(program: Command): void {
  const examples = ['vkledger view game.vkl', 'vkledger view game.vkl -o report.html'];
  const page = new Option('-o, --output <page>', 'write one HTML page that needs nothing else');
  define(program, 'view', 'show a trace in the browser, at any moment', examples)
    .argument('[file]', `${help.file}; without one, drop a file on the page`)
    .addOption(page.conflicts('port'))
    .option('--strip', 'with -o: leave out names, marks, messages and call sites')
    .option('--port <port>', 'listen on this port of 127.0.0.1 (default: any free one)', parseWhole)
    .option('--no-open', 'print the address, and start no browser')
    .action(lazily(async () => (await import('./view.js')).runView));
}

function defineFuzz(program: Command): void {
  const examples = [
    'vkledger fuzz --time 10m --shard 1/4 --seed 7',
    'vkledger fuzz --device vulkan --runs 100',
    'vkledger fuzz --from game.vkl --device mali-g72',
  ];
  define(program, 'fuzz', 'make random calls under an independent checker; exit 1 on a failure', examples)
    .option('--seed <number>', 'the same seed gives the same runs (default: a random one)', parseWhole)
    .option('--runs <count>', 'how many runs (default: 200, or with --time no limit)', parseWhole)
    .option('--time <duration>', 'begin no run after this long: 90, 90s, 10m or 2h', parseDuration)
    .option('--device <devices>', `each ${help.device}, generated or virtual (default: all but vulkan)`, parseDevices)
    .option('--from <file>', `mutate the requests of ${help.file}`)
    .option('--shard <i/n>', 'make only the ith of every n runs', parseShard)
    .option('--workers <count>', 'how many threads (default: all cores, for long work)', parseWhole)
    .option('--first-run <number>', 'the number of the first run (default: 0)', parseWhole)
    .option('--max-steps <count>', 'the longest run (default: 5000)', parseWhole)
    .option('--max-failures <count>', 'stop after this many runs fail (default: 1)', parseWhole)
    .option('-o, --output <folder>', "where each failure's trace and test go", 'fuzz-failures')
    .option('--json', help.json)
    .action(lazily(async () => (await import('./fuzz.js')).runFuzz));
}

const definitions = [
  defineDemo,
  defineRecord,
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

/** Adds every command to the program, in the order that `--help` lists them. */
export function defineCommands(program: Command): void {
  // Flags after the program that `record` runs are that program's.
  program.enablePositionalOptions();
  for (const definition of definitions) definition(program);
}
