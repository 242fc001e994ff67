import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';

export function defineDemo(program: Command): void {
  define(program, 'demo', 'allocate a small scene, record it, replay it and compare', [
    'vkledger demo --device mali-g72 -o demo.vkl',
  ])
    .option('--device <device>', help.device, 'amd-steamdeck')
    .option('--validation', help.validation)
    .option('-o, --output <file>', 'keep the trace')
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/demo.js')).runDemo));
}
