import type { Command } from 'commander';
import { define, help, lazily } from '../define.js';
import { outputFormats } from '../formats.js';
import { oneOf, parseMoment } from '../parse.js';

export function defineConvert(program: Command): void {
  const examples = [
    'vkledger convert capture.gfxr game.vkl --strip',
    'vkledger convert game.vkl dump.json --at peak',
    'vkledger convert game.vkl game.perfetto.json',
  ];
  const formats = Object.entries(outputFormats).map(([name, { endings }]) => `${name} (${endings[0]})`);
  define(program, 'convert', "write a trace as binary, text, VMA's dump or for Perfetto", examples, help.moments)
    .argument('<input>', help.file)
    .argument('<output>', 'the file to write or replace')
    .option('--format <format>', `${formats.join(', ')}; by default, by the ending`, oneOf(Object.keys(outputFormats)))
    .option('--at <moment>', "a dump's moment, or where any other output ends (default: end)", parseMoment)
    .option('--strip', 'leave out names, labels, messages and call sites')
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/convert.js')).runConvert));
}
