import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';

export function defineLeaks(program: Command): void {
  define(program, 'leaks', 'what was never freed, or keeps growing; exit 1 if any', ['vkledger leaks game.vkl'])
    .argument('<file>', help.file)
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/leaks.js')).runLeaks));
}
