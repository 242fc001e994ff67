import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';

export function defineDevices(program: Command): void {
  define(program, 'devices', "list the built-in GPUs and this machine's", [
    'vkledger devices',
    'vkledger devices mali-g72',
  ])
    .argument('[device]', 'show the whole layout of this one: a name, a device report, or vulkan')
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/devices.js')).runDevices));
}
