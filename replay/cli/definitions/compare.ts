import type { Command } from 'commander';
import { strategies } from '../../../src/internal.js';
import { define, help, lazily } from '../define.js';
import { listOf, oneOf, parseBlockSize, parseDevices, parseHeapLimit } from '../parse.js';

export function defineCompare(program: Command): void {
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
    .action(lazily(async () => (await import('../commands/compare.js')).runCompare));
}
