import type { EventOf, RefusalReason } from '../../events/events.js';
import { show } from '../../events/fields.js';
import type { RecordedOptions } from '../../events/requests.js';
import type { Setup } from '../../events/setup.js';
import { alignUp, formatBytes } from '../../events/units.js';
import { ExhaustiveSearch } from '../../policy/exhaustive-search.js';
import { mustBeDedicated } from '../../policy/fallback.js';
import { fits, Need } from '../../policy/fit.js';
import { describeMemoryProperties, isUsedByDevice, whyTypesAreUnsuitable } from '../../policy/memory-type.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { allocationTallyOf, granularityOf, type Metadata, minAlignmentOf } from '../../reducers/model/layout.js';
import { needPool } from '../../reducers/model/lookup.js';
import { rangesOf } from '../../reducers/model/ranges.js';
import { budgetOf, statisticsOf, usageOf } from '../../reducers/queries/statistics.js';

export const refusalTexts: Record<RefusalReason, string> = {
  'never-allocate': 'neverAllocate forbids a new block',
  'over-budget': 'a new block would pass the budget',
  'heap-limit': "a new block would pass the heap's size or limit",
  'pool-limit': 'the pool has its maxBlockCount',
  'larger-than-block': "it is larger than the pool's blocks",
  'allocation-count-limit': "the device's maxMemoryAllocationCount is reached",
  'allocation-size-limit': "it is larger than the device's maxMemoryAllocationSize",
  driver: 'the driver refused a new block',
};

/** In bytes, with a rounder figure beside a large one. */
export function exactly(bytes: number): string {
  return bytes < 1024 ? `${bytes} bytes` : `${bytes} bytes (${formatBytes(bytes)})`;
}

export function describeNoType(
  setup: Setup,
  options: RecordedOptions,
  typeBits: number,
  usedByDevice: boolean,
): string {
  const lines = whyTypesAreUnsuitable(setup, options, typeBits, usedByDevice).map((reason, type) => {
    return `\n  type ${type} (${describeMemoryProperties(setup.device.types[type].propertyFlags)}): ${reason}`;
  });
  return `no memory type suits the request; relax the usage, requiredFlags or memoryTypeBits${lines.join('')}`;
}

const mostWalked = 20_000;

/** The pool's granularity if that kept the request out, and else 0. */
function granularityAtFault(metadata: Metadata, pool: number, event: EventOf<'allocation-failed'>): number {
  const granularity = granularityOf(metadata, pool);
  if (granularity === 1 || mustBeDedicated(event)) return 0;
  const need = new Need();
  need.size = event.size;
  need.alignment = Math.max(event.alignment, event.options.minAlignment ?? 1, minAlignmentOf(metadata, pool));
  need.margin = metadata.fixed.margin;
  if ((event.pagesLeft ?? 1) === 1) {
    // The lists of holes leave out what the granularity makes useless, so this walks the blocks while that is quick.
    if (allocationTallyOf(metadata, pool) > mostWalked)
      return event.kind === 'unknown' && event.size < granularity ? granularity : 0;
    const hasHole = (block: number): boolean =>
      [block, ...rangesOf(metadata, block)].some((lower) => fits(metadata, lower, need));
    return sharedBlocksOf(metadata, pool).some(hasHole) ? granularity : 0;
  }
  // The pages that did fit have been taken back, so the holes prove nothing.
  const stride = alignUp(need.size + need.margin, need.alignment);
  return event.kind === 'unknown' && alignUp(stride, granularity) > stride ? granularity : 0;
}

function adviceOnGranularity({ kind, call }: EventOf<'allocation-failed'>, granularity: number): string {
  const page = `bufferImageGranularity page of ${exactly(granularity)}`;
  if (kind !== 'unknown') {
    const others =
      'Give allocateMemory a `kind` everywhere, and keep buffers and optimal images in pools of their own.';
    return `A hole is large enough, but this ${kind} cannot share a ${page} with its neighbours there. ${others}`;
  }
  const how = call === 'allocateMemoryForImage' ? 'Use createImage, or give allocateMemory' : 'Give the requirements';
  return `With no \`kind\`, an allocation shares a ${page} with no other. ${how} a \`kind\`, such as 'buffer' or 'optimal-image'.`;
}

/** For a request that found no place: the request, and for each memory type the largest hole and the budget. */
export function describeFailure(metadata: Metadata, event: EventOf<'allocation-failed'>): string {
  const { setup } = metadata.fixed;
  const { options, attempts } = event;
  if (attempts.length === 0) {
    const usedByDevice = isUsedByDevice((event.buffer ?? event.image)?.usage ?? 0);
    return describeNoType(setup, options, event.memoryTypeBits ?? 0xffffffff, usedByDevice);
  }
  const lines = attempts.map(({ memoryType, reason }) => {
    const pool = needPool(metadata, options.pool, memoryType);
    const { blockBytes, allocationBytes } = statisticsOf(metadata, pool);
    const heap = setup.device.types[memoryType].heapIndex;
    return (
      `\n  ${options.pool ? `pool ${options.pool}, ` : ''}type ${memoryType}: ${refusalTexts[reason]}; ` +
      `the largest hole is ${exactly(new ExhaustiveSearch(metadata).largestHoleBytes(pool))} of ${formatBytes(blockBytes - allocationBytes)} free; ` +
      `heap ${heap} uses ${formatBytes(usageOf(metadata, heap))} of a budget of ${exactly(budgetOf(metadata, heap))}`
    );
  });
  const name = event.name === undefined ? '' : ` for ${show(event.name)}`;
  const pages = (event.pagesLeft ?? 1) > 1 ? `${event.pagesLeft} pages of ` : '';
  const request = `${pages}${exactly(event.size)} aligned to ${event.alignment}${name}`;
  const granularity = attempts
    .map(({ memoryType }) => granularityAtFault(metadata, needPool(metadata, options.pool, memoryType), event))
    .find((bytes) => bytes !== 0);
  const advice = granularity
    ? adviceOnGranularity(event, granularity)
    : 'Free memory or defragment; `vkledger explain` on a recording tells what holds it.';
  return `no room for ${request} (${event.code})${lines.join('')}\n  ${advice}`;
}
