import type { Command } from 'commander';
import { define, lazily } from '../define.js';
import { oneOf } from '../parse.js';

export function defineLayer(program: Command): void {
  define(program, 'layer', 'write the recording layer and its manifest, to ship with a program', [
    'vkledger layer -o game/vkledger',
    'vkledger layer -o game/vkledger --platform windows',
  ])
    .requiredOption('-o, --output <folder>', 'the folder to write in')
    .option('--platform <name>', "linux or windows; the default is this machine's", oneOf(['linux', 'windows']))
    .action(lazily(async () => (await import('../commands/layer.js')).runLayer));
}
