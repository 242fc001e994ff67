import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { parsePattern, parseSize } from '../parse.js';

export function defineLeaks(program: Command): void {
  const examples = [
    'vkledger leaks game.vkl',
    'vkledger leaks game.vkl --accept "shaders/*" --accept cache.cpp --min-size 1MiB',
  ];
  define(program, 'leaks', 'what was never freed, or keeps growing; exit 1 if any', examples)
    .argument('<file>', help.file)
    .option(
      '--accept <pattern>',
      'a known holder: a name, function, file or file:line, with * for anything; repeat for more',
      parsePattern,
    )
    .option('--min-size <size>', 'pass if all that is found comes to less than this', parseSize)
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/leaks.js')).runLeaks));
}
