import { type AllocatorEvent, ImageTiling, type Setup } from '../../../src/index.js';
import { type AllocationRequest, isRecord, virtualSetup } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import type { TraceEnding } from '../../trace/trace.js';
import { alignmentAt } from '../assumptions.js';
import type { TraceFormat } from '../format.js';
import { importedTrace, type Place } from '../importer.js';
import { Notes } from '../notes.js';
import { JsonObjects } from '../reading/json-objects.js';
import type { LineReader } from '../reading/lines.js';
import { type Loose, objectOf, placed } from '../reading/values.js';
import {
  type DumpPool,
  type DumpRange,
  type DumpTotals,
  dumpTotalsOf,
  madeUpBlocks,
  readBlock,
  readPools,
} from './dump-blocks.js';
import { readDumpDevice } from './dump-device.js';

interface Snapshot {
  readonly setup: Setup;
  readonly pools: readonly DumpPool[];
  readonly told: DumpTotals;
}

const alignmentNote =
  'A dump tells no alignments. Each is taken as the largest power of two that divides its offset, up to 256 bytes ' +
  'for a buffer and 64 KiB for anything else.';
const totalsNote = 'The dump has no detailed map. Its sums are right, and the layout is made up to match them.';

const dumpKey = /"(General|Total|Stats|DefaultPools)"\s*:\s*(\{|$)/;

/** What `vmaBuildStatsString` gives in VMA 2 and 3, and `vmaBuildVirtualBlockStatsString`. */
export const vmaDump: TraceFormat = {
  origin: 'vma-json',
  name: 'VMA dump',
  recognisesLine: (line) => dumpKey.test(line),
  confirmsLine: (line) => /"(Heap \d+|BlockCount|Blocks)"\s*:|"API"\s*:\s*"(Vulkan|Direct3D 12)"/.test(line),
  read(input) {
    const skipped = new Notes();
    const { setup, pools, told } = findSnapshot(input.lines(), skipped);
    const blocks = pools.flatMap((pool) => pool.blocks);
    const madeUp = blocks.some((block) => block.madeUp);
    const notes = [madeUp ? totalsNote : alignmentNote, ...skipped.list()];
    const count = blocks.reduce((sum, block) => sum + block.allocationCount, 0);
    const bytes = blocks.reduce((sum, block) => sum + block.allocationBytes, 0);
    if (count !== told.allocationCount || bytes !== told.allocationBytes) {
      notes.push(
        `The dump's own total, ${told.allocationCount} allocations of ${told.allocationBytes} bytes, differs from ` +
          `what it lists: ${count} of ${bytes}. Another thread may have allocated while it was written.`,
      );
    }
    const snapshot = madeUp ? 'totals' : 'map';
    const header = { origin: 'vma-json', setup, optionsUnknown: true, snapshot, notes } as const;
    return importedTrace(header, (place) => snapshotEvents(setup, pools, count, place));
  },
};

function findSnapshot(lines: LineReader, notes: Notes): Snapshot {
  const objects = new JsonObjects(lines, notes, { opening: /\{\s*($|"(General|Total|Stats)")/, proof: dumpKey });
  let found: { dump: Loose; line: number } | undefined;
  for (let text = objects.next(); text !== undefined; text = objects.next()) {
    const dump = /"(Total|Stats)"\s*:/.test(text) ? objects.parse(text) : {};
    if (isRecord(dump.Total) || isRecord(dump.Stats)) {
      if (found) notes.count('Earlier dumps in the same file, skipped for the last', `line ${found.line}`);
      found = { dump, line: objects.line };
    } else notes.skipLine(objects.line);
  }
  if (objects.damage) throw invalidFile(`The VMA dump is cut off: ${objects.damage}. Part of a dump is of no use.`);
  if (found === undefined) {
    throw invalidFile(
      'This looks like part of a VMA dump, but its start or its Total is missing. If a logger put its own text in ' +
        'front of each line, or the dump lies inside other JSON, take that away.',
    );
  }
  try {
    return found.dump.Total ? allocatorSnapshot(found.dump, notes) : virtualSnapshot(found.dump);
  } catch (error) {
    throw placed(`The VMA dump that starts on line ${found.line}`, error);
  }
}

function allocatorSnapshot(dump: Loose, notes: Notes): Snapshot {
  const { setup, typeTotals } = readDumpDevice(dump, notes);
  let pools = readPools(dump);
  if (pools.length === 0) {
    pools = typeTotals.map(([memoryType, stats]) => ({ memoryType, blocks: madeUpBlocks(dumpTotalsOf(stats)) }));
  }
  const blockBytes = pools.flatMap((pool) => pool.blocks).reduce((sum, block) => sum + block.size, 0);
  if (!Number.isSafeInteger(blockBytes)) throw invalidFile('its blocks add up to more than 2^53 − 1 bytes');
  const stray = pools.find((pool) => pool.memoryType >= setup.device.types.length);
  if (stray) throw invalidFile(`it has a pool of Type ${stray.memoryType}, and no heap lists that type`);
  return { setup, pools, told: dumpTotalsOf(objectOf(dump.Total, 'Total')) };
}

function virtualSnapshot(dump: Loose): Snapshot {
  const told = dumpTotalsOf(objectOf(dump.Stats, 'Stats'));
  if (told.blockCount !== 1) throw invalidFile('it has no Total, and is not of one virtual block');
  const [block] = dump.Details
    ? [readBlock(objectOf(dump.Details, 'Details'), { Type: 'UNKNOWN' })]
    : madeUpBlocks(told);
  const setup = { ...virtualSetup({ size: block.size }), foreign: true };
  return { setup, pools: [{ memoryType: 0, blocks: [block] }], told };
}

/** A dump tells a resource's usage and tiling. An image's format and extent stay 0, which no real image has. */
function resourceOf({ size, kind, usage }: DumpRange): Pick<AllocationRequest, 'call' | 'buffer' | 'image'> {
  if (!usage || kind === 'unknown') return { call: 'allocateMemory' };
  if (kind === 'buffer') return { call: 'createBuffer', buffer: { size, usage } };
  const tiling = kind === 'linear-image' ? ImageTiling.Linear : ImageTiling.Optimal;
  return { call: 'createImage', image: { format: 0, extent: { width: 0 }, usage, tiling } };
}

function* snapshotEvents(
  setup: Setup,
  pools: readonly DumpPool[],
  allocationCount: number,
  place: Place,
): Generator<AllocatorEvent, TraceEnding> {
  let [pool, block, allocation] = [0, 0, 0];
  for (const { memoryType, description, blocks } of pools) {
    if (description) yield { type: 'pool-created', pool: ++pool, description };
    const options = description ? { pool } : {};
    for (const { size, dedicated, ranges } of blocks) {
      block++;
      if (!setup.virtual)
        yield { type: 'block-allocated', block, memoryType, size, ...options, ...(dedicated && { dedicated }) };
      let after = 0;
      for (const range of ranges()) {
        const { offset, size, kind, name } = range;
        const request = { size, alignment: alignmentAt(offset, kind), kind, options };
        const details = { ...resourceOf(range), ...(name !== undefined && { name }) };
        place.progress = ++allocation / allocationCount;
        yield { type: 'allocated', allocation, block, offset, after, ...request, ...details };
        after = allocation;
      }
    }
  }
  return { truncated: false };
}
