import { type DriverFailure, isOutOfMemory } from '../../events/errors.js';
import type { RefusalReason } from '../../events/events.js';
import type { AllocationRequest } from '../../events/requests.js';
import { larger } from '../../events/units.js';
import {
  blocksLeft,
  canAffordDedicated,
  descriptionOf,
  heapIndexOf,
  nextBlockBytes,
  whyBlockIsForbidden,
} from '../../policy/block-size.js';
import { ExhaustiveSearch } from '../../policy/exhaustive-search.js';
import {
  allowsDedicated,
  blockSizesToTry,
  fittingSpare,
  isTiedToResource,
  largeRequestBytes,
  mustBeDedicated,
  smallestBlockBytes,
  whyPoolCannotGrow,
} from '../../policy/fallback.js';
import { fits, Need } from '../../policy/fit.js';
import { findLinear, findLinearAnywhere, findLinearInBlock } from '../../policy/linear.js';
import { findHole } from '../../policy/search.js';
import { spareBytesInHeap, spareBytesOf } from '../../policy/spare-blocks.js';
import { kindIndex } from '../../reducers/apply-allocations.js';
import {
  emptyCountOf,
  granularityOf,
  isLinear,
  type Metadata,
  memoryTypeOf,
  minAlignmentOf,
} from '../../reducers/model/layout.js';
import type { CheckedOptions } from '../arguments/options.js';
import type { BlockPurpose, DeviceMemory } from './memory.js';

/** Why a pool has no place for a request, and the code to fail with. */
export interface Refusal {
  readonly reason: RefusalReason;
  readonly code: DriverFailure;
}

/** The range below a request's place. */
type Placed = number | Refusal;

const refusal = (reason: RefusalReason, code: DriverFailure = 'OUT_OF_DEVICE_MEMORY'): Refusal => ({ reason, code });

/** Whether another way of placing is worth a try. */
const lacksRoom = (placed: Placed): placed is Refusal => typeof placed !== 'number' && isOutOfMemory(placed.code);

/**
 * Finds a request its place in one pool, asking the driver for memory where policy calls for it: an existing block, a
 * new block, smaller blocks, dedicated memory, and last every hole there is.
 */
export class Placer {
  /** After a success, `need.offset` is the place. */
  readonly need = new Need();
  /** Refuse sooner than pass the budget, whatever the options say. Up to that point, it decides as always. */
  keepsToBudget = false;

  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  private readonly exhaustive: ExhaustiveSearch;
  /** `largeRequestBytes`, by memory type. */
  private readonly largeBytes: number[];

  constructor(metadata: Metadata, memory: DeviceMemory) {
    this.metadata = metadata;
    this.memory = memory;
    this.exhaustive = new ExhaustiveSearch(metadata);
    this.need.margin = metadata.fixed.margin;
    this.largeBytes = metadata.fixed.setup.device.types.map((_, type) => largeRequestBytes(metadata, type));
  }

  /** `resource` is the buffer or image that the memory is for. */
  place(pool: number, request: AllocationRequest, checked: CheckedOptions, resource: bigint | undefined): Placed {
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
      return this.placeSpecial(pool, request, resource, true, checked.memoryAllocateNext);
    }
    if (isLinear(metadata, pool)) return this.placeSpecial(pool, request, resource, false);
    return findHole(metadata, pool, need, checked.strategy) || this.placeBeyondHoles(pool, request, resource);
  }

  private placeSpecial(
    pool: number,
    request: AllocationRequest,
    resource: bigint | undefined,
    wish: boolean,
    pNext?: bigint,
  ): Placed {
    const { metadata, need } = this;
    const { options } = request;
    if (mustBeDedicated(request)) {
      this.memory.readBudgets();
      const block = this.dedicate(pool, request, resource, true, false, pNext);
      return this.mayPassBudget(request, block) ? this.dedicate(pool, request, resource, false, false, pNext) : block;
    }
    if (wish && allowsDedicated(metadata, pool, request) && canAffordDedicated(metadata)) {
      this.memory.readBudgets();
      const block = this.dedicate(pool, request, resource, true, fittingSpare(metadata, pool, need) !== 0);
      if (!lacksRoom(block)) return block;
    }
    const upper = options.upperAddress === true;
    const hole = isLinear(metadata, pool)
      ? findLinear(metadata, pool, need, upper, descriptionOf(metadata, pool)?.maxBlockCount === 1) ||
        (emptyCountOf(metadata, pool) > 0 ? findLinearAnywhere(metadata, pool, need, upper, true) : 0)
      : findHole(metadata, pool, need, options.strategy);
    return hole || this.placeBeyondHoles(pool, request, resource);
  }

  private placeBeyondHoles(pool: number, request: AllocationRequest, resource: bigint | undefined): Placed {
    const { metadata, need } = this;
    const { neverAllocate, upperAddress } = request.options;
    const spare = isLinear(metadata, pool) ? 0 : fittingSpare(metadata, pool, need);
    if (spare !== 0) return spare;
    if (!neverAllocate) this.memory.readBudgets();
    const opened = neverAllocate ? refusal('never-allocate') : this.grow(pool, request, resource, true);
    if (!lacksRoom(opened)) return opened;
    const hole = isLinear(metadata, pool)
      ? findLinearAnywhere(metadata, pool, need, upperAddress === true, false)
      : this.exhaustive.find(pool, need);
    if (hole !== 0) return hole;
    return this.mayPassBudget(request, opened) ? this.grow(pool, request, resource, false) : opened;
  }

  private mayPassBudget({ options }: AllocationRequest, placed: Placed): boolean {
    return lacksRoom(placed) && placed.reason === 'over-budget' && !options.withinBudget && !this.keepsToBudget;
  }

  private grow(pool: number, request: AllocationRequest, resource: bigint | undefined, withinBudget: boolean): Placed {
    const { metadata, need } = this;
    const reason = whyPoolCannotGrow(metadata, pool, need);
    if (reason !== undefined) return refusal(reason);
    const smallest = smallestBlockBytes(metadata, pool, need);
    const wanted = nextBlockBytes(metadata, pool, need, spareBytesOf(metadata, pool));
    const block = this.open(pool, wanted, smallest, withinBudget, {});
    if (typeof block !== 'number') {
      const mayTryExactSize = lacksRoom(block) && allowsDedicated(metadata, pool, request);
      return mayTryExactSize ? this.dedicate(pool, request, resource, withinBudget) : block;
    }
    if (isLinear(metadata, pool)) {
      return (
        findLinearInBlock(metadata, block, need, !!request.options.upperAddress, false) || refusal('larger-than-block')
      );
    }
    return fits(metadata, block, need) ? block : refusal('larger-than-block');
  }

  private dedicate(
    pool: number,
    request: AllocationRequest,
    resource: bigint | undefined,
    withinBudget: boolean,
    keepsSpares = false,
    pNext?: bigint,
  ): Placed {
    const { size, options, kind } = request;
    const tied = isTiedToResource(request) ? resource : undefined;
    this.need.offset = 0;
    const purpose = {
      dedicated: true,
      dedicatedBuffer: kind === 'buffer' ? tied : undefined,
      dedicatedImage: kind === 'buffer' ? undefined : tied,
      priority: options.priority,
      pNext,
    };
    if (!keepsSpares) return this.open(pool, size, size, withinBudget, purpose);
    const reason = whyBlockIsForbidden(this.metadata, heapIndexOf(this.metadata, pool), size, withinBudget);
    if (reason !== undefined) return refusal(reason);
    const block = this.memory.open(pool, size, purpose);
    return typeof block === 'number' ? block : refusal('driver', block);
  }

  /** Opens a block of `wanted` bytes, or of less down to `smallest`. Spare blocks are given up to make room. */
  private open(pool: number, wanted: number, smallest: number, withinBudget: boolean, purpose: BlockPurpose): Placed {
    const { metadata, memory } = this;
    const heap = heapIndexOf(metadata, pool);
    const isForbidden = (size: number): boolean =>
      whyBlockIsForbidden(metadata, heap, size, withinBudget) !== undefined;
    if (isForbidden(smallest)) {
      const reason = whyBlockIsForbidden(metadata, heap, smallest, withinBudget, spareBytesInHeap(metadata, heap));
      if (reason !== undefined) return refusal(reason);
    }
    if (isForbidden(wanted)) memory.releaseSparesOf(heap);
    if (blocksLeft(metadata) <= 0) memory.releaseSparesOf(undefined);
    if (blocksLeft(metadata) <= 0) return refusal('allocation-count-limit', 'TOO_MANY_OBJECTS');
    if (isForbidden(smallest)) return refusal('over-budget');
    // The pool's own spare blocks were too small, or the request would have gone there.
    if (!purpose.dedicated) memory.releaseSpares(pool);

    let block: number | DriverFailure = 'OUT_OF_DEVICE_MEMORY';
    for (const size of blockSizesToTry(wanted, smallest, this.need, isForbidden)) {
      do block = memory.open(pool, size, purpose);
      while (typeof block !== 'number' && isOutOfMemory(block) && memory.releaseSparesOf(heap));
      if (typeof block === 'number') return block;
      if (!isOutOfMemory(block)) break;
    }
    return refusal('driver', block);
  }
}
