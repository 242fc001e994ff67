import { type Command, InvalidArgumentError, Option } from 'commander';
import type { LayerFault } from '../../record/native/faults.js';
import { define } from '../define.js';
import { parseHeapLimit, parseSize, parseWhole } from '../parse.js';

/** The layer's own least: its header, and two generations of three chunks. */
const smallestFlight = 128 * 1024;

function parseFlight(text: string): number {
  const bytes = parseSize(text);
  if (bytes < smallestFlight) throw new InvalidArgumentError('Give 128KiB or more.');
  return bytes;
}

function parseTurn(text: string): number {
  const turn = parseWhole(text);
  if (turn === 0) throw new InvalidArgumentError('Calls count from 1.');
  return turn;
}

/** The reverse of `formatFault`. */
function parseFault(text: string): LayerFault {
  const [, site, nth = '1', siteLasts] = /^site:(?!0{12})([\da-f]{12})(?::(\d+))?(\+)?$/i.exec(text) ?? [];
  if (site) return { site, nth: parseTurn(nth), lasting: siteLasts !== undefined };
  const [, turn, lasts] = /^allocation:(\d+)(\+)?$/.exec(text) ?? [];
  if (turn) return { allocation: parseTurn(turn), lasting: lasts !== undefined };
  const [, from, heap, size] = /^shrink:(\d+):(\d|1[0-5])=(.*)$/.exec(text) ?? [];
  if (from) return { fromAllocation: parseTurn(from), heap: Number(heap), bytes: parseSize(size) };
  throw new InvalidArgumentError(
    'Give allocation:N, site:KEY or site:KEY:N, each with + to last, or shrink:N:HEAP=SIZE.',
  );
}

export function defineRecord(program: Command): void {
  const needLayer = ['flight', 'device', 'heapLimit', 'fail', 'failFrom', 'fault', 'view'];
  define(program, 'record', 'record any Vulkan program, with call stacks', [
    'vkledger record -o game.vkl -- ./game --level 3',
    'vkledger record -o small.vkl --device nvidia-930mx --heap-limit 0=512MiB -- ./game',
  ])
    .argument('<program>', 'the program to run; its exit status is passed on')
    .argument('[args...]', 'its arguments')
    .requiredOption('-o, --output <file>', 'the trace to write')
    .option('--force', 'replace the output if it exists')
    .option('--flight <size>', 'keep only the latest calls that fit this size, and all that is live', parseFlight)
    .option('--symbols <path>', 'where debug files lie; may be repeated', (path, earlier: string[] = []) => [
      ...earlier,
      path,
    ])
    .option('--view', 'follow the program in the browser as it runs')
    .option('--port <port>', 'with --view: listen on this port of 127.0.0.1 (default: any free one)', parseWhole)
    .option('--no-open', 'with --view: print the address, and start no browser')
    .option('--device <name>', 'show the program this GPU: a name from `vkledger devices`, or a device report')
    .option('--heap-limit <heap=size>', 'cut a heap down, such as 0=512MiB; may be repeated', parseHeapLimit)
    .addOption(
      new Option('--fail <n>', 'fail the nth vkAllocateMemory, counting from 1')
        .argParser(parseTurn)
        .conflicts('failFrom'),
    )
    .option('--fail-from <n>', 'fail the nth vkAllocateMemory and all later ones', parseTurn)
    .option(
      '--fault <fault>',
      'a fault as `vkledger sweep` prints it; may be repeated',
      (text, earlier: LayerFault[] = []) => [...earlier, parseFault(text)],
    )
    .addOption(
      new Option('--gfxreconstruct', "record through GFXReconstruct's layer, without call stacks").conflicts(needLayer),
    )
    .passThroughOptions()
    .action(async (name: string, args: string[], options) => {
      process.exitCode = await (await import('../commands/record.js')).runRecord({ ...options, program: name, args });
    });
}
