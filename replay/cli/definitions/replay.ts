import { type Command, Option } from 'commander';
import { strategies } from '../../../src/internal.js';
import { define, help, lazily } from '../define.js';
import { oneOf, parseBlockSize, parseHeapLimit, parseMoment } from '../parse.js';

export function defineReplay(program: Command): void {
  const examples = [
    'vkledger replay game.vkl --until frame:300',
    'vkledger replay game.vkl --verify',
    'vkledger replay game.vkl --device mali-g72 --heap-limit 0=512MiB -o small.vkl',
  ];
  const rerunFlags = ['device', 'blockSize', 'heapLimit', 'strategy', 'validation', 'output'];
  const verify = new Option('--verify', 'decide every call again, and exit 1 at the first difference');
  const seek = new Option('--seek', 'begin at the last checkpoint: the same state sooner, with less history');
  define(program, 'replay', 'rebuild the state with no GPU, or make the requests again', examples, help.moments)
    .argument('<file>', help.file)
    .option('--until <moment>', 'stop there', parseMoment)
    .addOption(seek.conflicts([...rerunFlags, 'verify']))
    .addOption(verify.conflicts(rerunFlags))
    .option('--device <device>', `make the requests again on this GPU: ${help.device}`)
    .option('--block-size <size>', 'make them again with this largest block, such as 64MiB', parseBlockSize)
    .option('--heap-limit <heap=size>', 'make them again with a heap cut down; repeat for more', parseHeapLimit)
    .option('--strategy <name>', `make them again with one of ${strategies.join(', ')}`, oneOf(strategies))
    .option('--validation', help.validation)
    .option('-o, --output <file>', 'record this run')
    .option('--json', help.json)
    .action(lazily(async () => (await import('../commands/replay.js')).runReplay));
}
