import type { RefusalReason } from '../events/events.js';
import type { AllocationRequest } from '../events/requests.js';
import { KiB } from '../events/units.js';
import { defaultPool, type Metadata, sharedCountOf } from '../reducers/model/layout.js';
import { descriptionOf, inWholeRequests, largestBlockBytes } from './block-size.js';
import { fits, type Need } from './fit.js';
import { spareBlocksOf } from './spare-blocks.js';

/** What a request turns to when no hole takes it, or when it wants memory of its own. */

const mostHalvings = 3;
const leastFallbackBytes = 64 * KiB;

export function mustBeDedicated({ dedication, options }: Pick<AllocationRequest, 'dedication' | 'options'>): boolean {
  return dedication === 'required' || options.dedicated === true || options.usage === 'gpu-lazily-allocated';
}

/** The size past which a request in this memory type would rather have memory of its own. */
export function largeRequestBytes(metadata: Metadata, memoryType: number): number {
  return largestBlockBytes(metadata, defaultPool(memoryType)) / 2;
}

/** A pool that fixes the size or number of its blocks gets no dedicated memory that was not asked for. */
export function allowsDedicated(metadata: Metadata, pool: number, { options }: AllocationRequest): boolean {
  const description = descriptionOf(metadata, pool);
  return !options.neverAllocate && !description?.blockSize && !description?.maxBlockCount;
}

/** Memory that is tied to its resource can take no alias, so it is tied only where that was called for. */
export function isTiedToResource({ dedication, options }: AllocationRequest): boolean {
  return dedication === 'required' || ((dedication !== undefined || options.dedicated === true) && !options.canAlias);
}

/** An empty block that holds the request, or 0. Giving it up for new memory could leave the request with neither. */
export function fittingSpare(metadata: Metadata, pool: number, need: Need): number {
  return spareBlocksOf(metadata, pool).find((block) => fits(metadata, block, need)) ?? 0;
}

/** What in the pool's own description rules out another block for this request. */
export function whyPoolCannotGrow(metadata: Metadata, pool: number, need: Need): RefusalReason | undefined {
  const description = descriptionOf(metadata, pool);
  if (description?.blockSize && need.size + need.margin > description.blockSize) return 'larger-than-block';
  const isAtLimit = sharedCountOf(metadata, pool) >= (description?.maxBlockCount || Number.POSITIVE_INFINITY);
  return isAtLimit ? 'pool-limit' : undefined;
}

export function smallestBlockBytes(metadata: Metadata, pool: number, need: Need): number {
  return descriptionOf(metadata, pool)?.blockSize || need.size + need.margin;
}

/** The sizes to ask the driver for, each once it has refused the one before. */
export function* blockSizesToTry(
  wanted: number,
  smallest: number,
  need: Need,
  isForbidden: (size: number) => boolean,
): Generator<number> {
  const smaller = (size: number, by: number): number => Math.max(smallest, inWholeRequests(size / by, need));
  let size = wanted;
  while (isForbidden(size)) size = smaller(size, 2);
  for (let halvings = 0; ; ) {
    yield size;
    if (size === smallest) return;
    // Small requests go on in larger steps: each with memory of its own, they would use up the device's count.
    size = smaller(size, halvings++ < mostHalvings ? 2 : 8);
    if (halvings > mostHalvings && size < Math.max(smallest * 4, leastFallbackBytes)) return;
  }
}
