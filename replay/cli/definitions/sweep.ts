import { type Command, InvalidArgumentError } from 'commander';
import { define, help } from '../define.js';
import { parseDuration, parseHeapLimit, parseShard, parseWhole } from '../parse.js';

function positive(parse: (text: string) => number): (text: string) => number {
  return (text) => {
    if (parse(text) === 0) throw new InvalidArgumentError('Give more than 0.');
    return parse(text);
  };
}

export function defineSweep(program: Command): void {
  const examples = [
    'vkledger sweep -- ./game --frames 10',
    'vkledger sweep --device mali-g72 --seed 7 --jobs 4 --shard 1/3 -- ./game --frames 10',
  ];
  const remark = 'The program must end by itself, with status 0. An error exit after a fault is a pass.';
  const addPath = (path: string, earlier: string[] = []) => [...earlier, path];
  define(
    program,
    'sweep',
    "fail each of a Vulkan program's memory calls; exit 1 on a crash, hang or leak",
    examples,
    remark,
  )
    .argument('<program>', 'the program to run')
    .argument('[args...]', 'its arguments')
    .option('-o, --output <folder>', "where each finding's trace and output go", 'sweep-findings')
    .option('--jobs <count>', 'how many runs at a time', positive(parseWhole), 1)
    .option('--shard <i/n>', 'make only the ith of n parts of the runs', parseShard)
    .option('--seed <number>', 'add random mixes of faults and shrinking budgets', parseWhole)
    .option('--mixes <count>', 'with --seed: how many (default: 50)', parseWhole)
    .option(
      '--timeout <duration>',
      'a longer run has hung (default: 4 s and ten times the clean run)',
      positive(parseDuration),
    )
    .option('--device <device>', 'show the program this GPU: a name from `vkledger devices`, or a device report')
    .option('--heap-limit <heap=size>', 'cut a heap down, such as 0=512MiB; may be repeated', parseHeapLimit)
    .option('--symbols <path>', 'where binaries and debug files lie; may be repeated', addPath)
    .option('--json', help.json)
    .passThroughOptions()
    .action(async (name: string, args: string[], options) => {
      process.exitCode = await (await import('../commands/sweep.js')).runSweep(name, args, options);
    });
}
