import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { parseMoment, parseThreshold } from '../parse.js';

export function defineDiff(program: Command): void {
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
    .action(lazily(async () => (await import('../commands/diff.js')).runDiff));
}
