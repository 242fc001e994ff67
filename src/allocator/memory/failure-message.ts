import type { EventOf, RefusalReason } from '../../events/events.js';
import { show } from '../../events/fields.js';
import type { RecordedOptions } from '../../events/requests.js';
import type { Setup } from '../../events/setup.js';
import { formatBytes } from '../../events/units.js';
import { ExhaustiveSearch } from '../../policy/exhaustive-search.js';
import { describeMemoryProperties, isUsedByDevice, whyTypesAreUnsuitable } from '../../policy/memory-type.js';
import type { Metadata } from '../../reducers/model/layout.js';
import { needPool } from '../../reducers/model/lookup.js';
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
  const advice = 'Free memory or defragment; `vkledger explain` on a recording tells what holds it.';
  return `no room for ${request} (${event.code})${lines.join('')}\n  ${advice}`;
}
