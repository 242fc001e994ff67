import type { DriverFailure, ErrorCode } from '../../events/errors.js';
import type { RefusalReason } from '../../events/events.js';
import type { AllocationRequest } from '../../events/requests.js';
import { KiB, larger } from '../../events/units.js';
import {
  blocksLeft,
  canAffordDedicated,
  descriptionOf,
  heapIndexOf,
  inWholeRequests,
  largestBlockBytes,
  nextBlockBytes,
  spareBlocksOf,
  whyBlockIsForbidden,
} from '../../policy/block-size.js';
import { ExhaustiveSearch } from '../../policy/exhaustive-search.js';
import { fits, Need } from '../../policy/fit.js';
import { findLinear, findLinearAnywhere, findLinearInBlock } from '../../policy/linear.js';
import { findHole } from '../../policy/search.js';
import { kindIndex } from '../../reducers/apply-allocations.js';
import {
  blockSizeOf,
  defaultPool,
  emptyCountOf,
  granularityOf,
  isLinear,
  type Metadata,
  memoryTypeOf,
  minAlignmentOf,
  sharedCountOf,
} from '../../reducers/model/layout.js';
import { type CheckedOptions, mustBeDedicated } from '../arguments/options.js';
import type { BlockPurpose, DeviceMemory } from './memory.js';

const mostHalvings = 3;
const leastFallbackBytes = 64 * KiB;

export function isOutOfMemory(code: ErrorCode): boolean {
  return code === 'OUT_OF_DEVICE_MEMORY' || code === 'OUT_OF_HOST_MEMORY' || code === 'TOO_MANY_OBJECTS';
}

/**
 * Finds a request its place in one pool, asking the driver for memory where policy calls for it: an existing block, a
 * new block, smaller blocks, dedicated memory, and last every hole there is.
 */
export class Placer {
  /** After a success, `need.offset` is the place. */
  readonly need = new Need();
  readonly roomiest: ExhaustiveSearch;
  /** After a failure: why, and the code to fail with. */
  reason: RefusalReason = 'driver';
  code: ErrorCode = 'OUT_OF_DEVICE_MEMORY';

  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  /** By memory type: the size past which a request to the default pool gets memory of its own. */
  private readonly largeBytes: number[];

  constructor(metadata: Metadata, memory: DeviceMemory) {
    this.metadata = metadata;
    this.memory = memory;
    this.roomiest = new ExhaustiveSearch(metadata);
    this.need.margin = metadata.fixed.margin;
    this.largeBytes = metadata.fixed.setup.device.types.map(
      (_, type) => largestBlockBytes(metadata, defaultPool(type)) / 2,
    );
  }

  /** Gives the range below the place, or 0. `resource` is the buffer or image that the memory is for. */
  place(pool: number, request: AllocationRequest, checked: CheckedOptions, resource: bigint | undefined): number {
    const { metadata, need } = this;
    const { size } = request;
    need.size = size;
    need.alignment = larger(larger(request.alignment, checked.minAlignment), minAlignmentOf(metadata, pool));
    need.kind = kindIndex(request.kind);
    need.granularity = granularityOf(metadata, pool);
    if (
      request.dedication !== undefined ||
      checked.asksForDedicated ||
      size > this.largeBytes[memoryTypeOf(metadata, pool)]
    ) {
      return this.placeSpecial(pool, request, resource, true);
    }
    if (isLinear(metadata, pool)) return this.placeSpecial(pool, request, resource, false);
    return findHole(metadata, pool, need, checked.strategy) || this.placeBeyondHoles(pool, request, resource);
  }

  private placeSpecial(pool: number, request: AllocationRequest, resource: bigint | undefined, wish: boolean): number {
    const { metadata, need } = this;
    const { options } = request;
    if (mustBeDedicated(request)) {
      this.memory.readBudgets();
      return this.dedicate(pool, request, resource, options.withinBudget === true);
    }
    if (wish && this.allowsDedicated(pool, request) && canAffordDedicated(metadata)) {
      this.memory.readBudgets();
      const block = this.dedicate(pool, request, resource, true, this.fittingSpare(pool) !== 0);
      if (block !== 0 || !isOutOfMemory(this.code)) return block;
    }
    const upper = options.upperAddress === true;
    const hole = isLinear(metadata, pool)
      ? findLinear(metadata, pool, need, upper, descriptionOf(metadata, pool)?.maxBlockCount === 1) ||
        (emptyCountOf(metadata, pool) > 0 ? findLinearAnywhere(metadata, pool, need, upper, true) : 0)
      : findHole(metadata, pool, need, options.strategy);
    return hole || this.placeBeyondHoles(pool, request, resource);
  }

  private placeBeyondHoles(pool: number, request: AllocationRequest, resource: bigint | undefined): number {
    const { metadata, need } = this;
    const { neverAllocate, withinBudget, upperAddress } = request.options;
    const spare = isLinear(metadata, pool) ? 0 : this.fittingSpare(pool);
    if (spare !== 0) return spare;
    if (!neverAllocate) this.memory.readBudgets();
    const opened = neverAllocate ? this.refuse('never-allocate') : this.grow(pool, request, resource, true);
    if (opened !== 0 || !isOutOfMemory(this.code)) return opened;
    const hole = isLinear(metadata, pool)
      ? findLinearAnywhere(metadata, pool, need, upperAddress === true, false)
      : this.roomiest.find(pool, need);
    if (hole !== 0 || this.reason !== 'over-budget' || withinBudget) return hole;
    return this.grow(pool, request, resource, false);
  }

  /** An empty block that holds the request. Giving it up for new memory could leave the request with neither. */
  private fittingSpare(pool: number): number {
    return spareBlocksOf(this.metadata, pool).find((block) => fits(this.metadata, block, this.need)) ?? 0;
  }

  /** A pool that fixes the size or number of its blocks gets no dedicated memory that was not asked for. */
  private allowsDedicated(pool: number, { options }: AllocationRequest): boolean {
    const description = descriptionOf(this.metadata, pool);
    return !options.neverAllocate && !description?.blockSize && !description?.maxBlockCount;
  }

  private grow(pool: number, request: AllocationRequest, resource: bigint | undefined, withinBudget: boolean): number {
    const { metadata, need } = this;
    const description = descriptionOf(metadata, pool);
    const needed = need.size + need.margin;
    if (description?.blockSize && needed > description.blockSize) return this.refuse('larger-than-block');
    const isAtLimit = sharedCountOf(metadata, pool) >= (description?.maxBlockCount || Number.POSITIVE_INFINITY);
    if (isAtLimit) return this.refuse('pool-limit');

    const smallest = description?.blockSize || needed;
    const block = this.open(pool, nextBlockBytes(metadata, pool, need), smallest, withinBudget, {});
    if (block !== 0) {
      if (isLinear(metadata, pool))
        return findLinearInBlock(metadata, block, need, !!request.options.upperAddress, false);
      return fits(metadata, block, need) ? block : 0;
    }
    const mayTryExactSize = isOutOfMemory(this.code) && this.allowsDedicated(pool, request);
    return mayTryExactSize ? this.dedicate(pool, request, resource, withinBudget) : 0;
  }

  private dedicate(
    pool: number,
    request: AllocationRequest,
    resource: bigint | undefined,
    withinBudget: boolean,
    keepsSpares = false,
  ): number {
    const { size, dedication, options, kind } = request;
    // Memory that is tied to its resource can take no alias, so it is tied only where that was called for.
    const isTied = dedication === 'required' || ((dedication !== undefined || options.dedicated) && !options.canAlias);
    const tied = isTied ? resource : undefined;
    this.need.offset = 0;
    const purpose = {
      dedicated: true,
      dedicatedBuffer: kind === 'buffer' ? tied : undefined,
      dedicatedImage: kind === 'buffer' ? undefined : tied,
      priority: options.priority,
    };
    if (!keepsSpares) return this.open(pool, size, size, withinBudget, purpose);
    const reason = whyBlockIsForbidden(this.metadata, heapIndexOf(this.metadata, pool), size, withinBudget);
    const block = reason ? this.refuse(reason) : this.memory.open(pool, size, purpose);
    return typeof block === 'number' ? block : this.refuse('driver', block);
  }

  /** Opens a block of `wanted` bytes, or of less down to `smallest`. Spare blocks are given up to make room. */
  private open(pool: number, wanted: number, smallest: number, withinBudget: boolean, purpose: BlockPurpose): number {
    const { metadata, memory } = this;
    const heap = heapIndexOf(metadata, pool);
    const isForbidden = (size: number): boolean =>
      whyBlockIsForbidden(metadata, heap, size, withinBudget) !== undefined;
    if (isForbidden(smallest)) {
      const spareBytes = memory.sparesOf(heap).reduce((bytes, block) => bytes + blockSizeOf(metadata, block), 0);
      const reason = whyBlockIsForbidden(metadata, heap, smallest, withinBudget, spareBytes);
      if (reason !== undefined) return this.refuse(reason);
    }
    if (isForbidden(wanted)) memory.releaseSparesOf(heap);
    if (blocksLeft(metadata) <= 0) memory.releaseSparesOf(undefined);
    if (blocksLeft(metadata) <= 0) return this.refuse('allocation-count-limit', 'TOO_MANY_OBJECTS');
    if (isForbidden(smallest)) return this.refuse('over-budget');
    // The pool's own spare blocks were too small, or the request would have gone there.
    if (!purpose.dedicated) memory.releaseSpares(pool);

    const smaller = (size: number, by: number): number => Math.max(smallest, inWholeRequests(size / by, this.need));
    let size = wanted;
    while (isForbidden(size)) size = smaller(size, 2);
    for (let halvings = 0; ; ) {
      const block = memory.open(pool, size, purpose);
      if (typeof block === 'number') return block;
      if (isOutOfMemory(block) && memory.releaseSparesOf(heap)) continue;
      if (!isOutOfMemory(block) || size === smallest) return this.refuse('driver', block);
      // Small requests go on in larger steps: each with memory of its own, they would use up the device's count.
      size = smaller(size, halvings++ < mostHalvings ? 2 : 8);
      if (halvings > mostHalvings && size < Math.max(smallest * 4, leastFallbackBytes))
        return this.refuse('driver', block);
    }
  }

  private refuse(reason: RefusalReason, code: DriverFailure = 'OUT_OF_DEVICE_MEMORY'): 0 {
    this.reason = reason;
    this.code = code;
    return 0;
  }
}
