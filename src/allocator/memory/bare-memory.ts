import { AllocatorError } from '../../events/errors.js';
import { show, whole } from '../../events/fields.js';
import { isUsedByDevice } from '../../policy/memory-type.js';
import type { Metadata } from '../../reducers/model/layout.js';
import { check, checkBits, checkName, customPool, freeableRange, invalid } from '../arguments/checks.js';
import { checkRequirementKeys, type MemoryRequirements, takeRequirements } from '../arguments/descriptions.js';
import { draft } from '../arguments/draft.js';
import type { AllocationOptions, OptionsReader } from '../arguments/options.js';
import type { Allocating } from './allocating.js';
import { describeNoType } from './failure-message.js';
import { TypeQueries } from './type-queries.js';

/** The calls that take requirements, and know no buffer or image. */
export class BareMemory {
  readonly typeQueries = new TypeQueries();
  private readonly metadata: Metadata;
  private readonly allocating: Allocating;
  private readonly options: OptionsReader;

  constructor(metadata: Metadata, allocating: Allocating, options: OptionsReader) {
    this.metadata = metadata;
    this.allocating = allocating;
    this.options = options;
  }

  allocate(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    onlyTrying: boolean,
    memoryAllocateNext?: bigint | null,
  ): number | undefined {
    const { allocating } = this;
    const read = this.options.read(options, false);
    const checked = memoryAllocateNext === undefined ? read : allocating.withChain(read, memoryAllocateNext);
    const request = draft('allocateMemory', 0, 1, 'unknown', checked.recorded, checkName(options?.name), onlyTrying);
    checkRequirementKeys(requirements);
    takeRequirements(request, requirements);
    allocating.checkRequest(checked, 1);
    const allocation = allocating.allocate(request, checked, options?.userData);
    return typeof allocation === 'number' ? allocation : allocating.fail(request, allocation);
  }

  allocatePages(
    requirements: MemoryRequirements,
    options: AllocationOptions | undefined,
    count: number,
    onlyTrying: boolean,
  ): number[] | undefined {
    const { allocating } = this;
    const checked = this.options.read(options, false);
    const request = draft(
      'allocateMemoryPages',
      0,
      1,
      'unknown',
      checked.recorded,
      checkName(options?.name),
      onlyTrying,
    );
    checkRequirementKeys(requirements);
    takeRequirements(request, requirements);
    request.pagesLeft = count;
    check(whole, count, 'count');
    allocating.checkRequest(checked, count);
    const pages = allocating.allocatePages(request, checked, options?.userData, count);
    return Array.isArray(pages) ? pages : allocating.fail(request, pages);
  }

  free(allocation: number): void {
    const range = freeableRange(this.metadata, allocation);
    this.allocating.checkBeforeFree(range);
    this.allocating.free(range, undefined);
  }

  /** All or nothing. */
  freePages(list: readonly (number | null | undefined)[]): void {
    if (!Array.isArray(list)) invalid(`allocations must be a list, not ${show(list)}`);
    const allocations = list.filter((allocation) => allocation !== null && allocation !== undefined);
    const ranges = allocations.map((allocation) => freeableRange(this.metadata, allocation));
    if (new Set(ranges).size < ranges.length) {
      const twice = allocations.find((allocation, index) => allocations.indexOf(allocation) < index);
      throw new AllocatorError('INVALID_HANDLE', `allocation ${twice} is listed twice`);
    }
    for (const range of ranges) this.allocating.checkBeforeFree(range);
    for (const allocation of allocations) this.free(allocation);
  }

  /** `usage` is that of the buffer or image, where the call describes one. */
  findMemoryType(memoryTypeBits: number, options: AllocationOptions | undefined, usage?: number): number {
    checkBits(memoryTypeBits, 'memoryTypeBits');
    const checked = this.options.read(options, usage !== undefined);
    const usedByDevice = isUsedByDevice(usage ?? 0);
    const { recorded } = checked;
    if (recorded.pool !== undefined) return customPool(this.metadata, recorded.pool).description.memoryTypeIndex;
    const [best] = checked.rankedTypes(memoryTypeBits, usedByDevice);
    if (best === undefined) {
      const why = describeNoType(this.metadata.fixed.setup, recorded, memoryTypeBits, usedByDevice);
      throw new AllocatorError('FEATURE_NOT_PRESENT', why);
    }
    this.typeQueries.note({ options: recorded, usage }, best);
    return best;
  }
}
