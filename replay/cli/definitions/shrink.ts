import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { parseMoment } from '../parse.js';

export function defineShrink(program: Command): void {
  const examples = ['vkledger shrink game.vkl', 'vkledger shrink game.vkl -o small.vkl -- node check.mjs {}'];
  const remark = `A command is run without a shell, on each candidate: its path goes in place of {}, or else last.
What is kept is the exit status that the whole trace gives, which must not be 0.`;
  define(program, 'shrink', 'cut a trace down to the calls that a failure needs, and write a test', examples, remark)
    .argument('<file>', help.file)
    .argument('[command...]', 'after --, keep what makes this command fail')
    .option('--at <moment>', 'the failed call to keep (default: the one that explain tells of)', parseMoment)
    .option('--verify', 'keep the first difference that replay --verify finds')
    .option('-o, --output <file>', 'the trace to write or replace (default: NAME.shrunk.vkl)')
    .option('--test <file>', 'the vitest file to write or replace (default: beside the trace)')
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/shrink.js')).runShrink));
}
