import type { Command } from 'commander';
import { define } from '../define.js';

export function defineRecord(program: Command): void {
  define(program, 'record', 'record any Vulkan program, through the GFXReconstruct layer', [
    'vkledger record -o game.vkl -- ./game --level 3',
  ])
    .argument('<program>', 'the program to run; its exit status is passed on')
    .argument('[args...]', 'its arguments')
    .requiredOption('-o, --output <file>', 'the trace to write')
    .option('--force', 'replace the output if it exists')
    .passThroughOptions()
    .action(async (name: string, args: string[], options) => {
      process.exitCode = await (await import('../commands/record.js')).runRecord({ ...options, program: name, args });
    });
}
