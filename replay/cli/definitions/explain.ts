import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { parseMoment } from '../parse.js';

export function defineExplain(program: Command): void {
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
      'the call or moment to explain (default: the failure that mattered, or else the peak)',
      parseMoment,
    )
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/explain.js')).runExplain));
}
