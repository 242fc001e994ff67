import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { parseDevices, parseDuration, parseShard, parseWhole } from '../parse.js';

export function defineFuzz(program: Command): void {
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
    .action(lazily(async () => (await import('../commands/fuzz.js')).runFuzz));
}
