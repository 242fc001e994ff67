// What the manual promises for a request: when it is misuse, which memory suits it, and when it may be refused.
import { MemoryProperty } from '../../../src/index.js';
import type { RecordedOptions } from '../../../src/internal.js';
import { type ExpectedNeed, findFreeOffset, roundUp } from './geometry.js';
import type { Model, ModelSpace } from './model.js';
import { violate } from './violation.js';

const { HostVisible, HostCoherent, LazilyAllocated, DeviceCoherentAmd, Protected } = MemoryProperty;

/** A request, with the driver's requirements. */
export interface CheckedRequest extends ExpectedNeed {
  readonly memoryTypeBits: number;
  readonly requiresDedicated: boolean;
  readonly options: RecordedOptions;
  /** Whether its usage is one of the `auto` ones, by name or by default. */
  readonly isAuto: boolean;
  readonly pool: ModelSpace | undefined;
  readonly count: number;
}

export function isAutoUsage({ usage, pool }: RecordedOptions, described: boolean): boolean {
  return usage === undefined ? described && pool === undefined : usage.startsWith('auto');
}

export function isOutOfMemoryCode(code: string): boolean {
  return ['OUT_OF_DEVICE_MEMORY', 'OUT_OF_HOST_MEMORY', 'TOO_MANY_OBJECTS'].includes(code);
}

/** Whether the options must be refused as `INVALID_ARGUMENT`. */
export function isMisuse(options: RecordedOptions, described: boolean, pool: ModelSpace | undefined): boolean {
  const isAuto = isAutoUsage(options, described);
  if (isAuto && !described && !pool) return true;
  if (options.dedicated && options.neverAllocate) return true;
  if (options.hostAccess === undefined && (options.allowTransferInstead || (options.mapped && isAuto))) return true;
  return !!options.upperAddress && (pool?.description.algorithm !== 'linear' || pool.description.maxBlockCount !== 1);
}

export function needsOwnMemory({ requiresDedicated, options }: CheckedRequest): boolean {
  return requiresDedicated || !!options.dedicated || options.usage === 'gpu-lazily-allocated';
}

function requiredFlags({ options, isAuto }: CheckedRequest): number {
  const { usage, requiredFlags: named = 0 } = options;
  if (usage === 'cpu-only') return named | HostVisible | HostCoherent;
  if (usage === 'cpu-to-gpu' || usage === 'gpu-to-cpu') return named | HostVisible;
  if (usage === 'gpu-lazily-allocated') return named | LazilyAllocated;
  return isAuto && options.hostAccess && !options.allowTransferInstead ? named | HostVisible : named;
}

export function isEnabled(model: Model, { propertyFlags }: ModelSpace): boolean {
  return (propertyFlags & DeviceCoherentAmd) === 0 || !!model.settings.amdDeviceCoherentMemory;
}

/** Whether the request may be served from this pool. */
export function suits(model: Model, space: ModelSpace, request: CheckedRequest): boolean {
  const { pool, options, memoryTypeBits } = request;
  const type = space.description.memoryTypeIndex;
  if (((memoryTypeBits >>> type) & 1) === 0) return false;
  if (needsOwnMemory(request) && (options.neverAllocate || space.description.blockSize)) return false;
  if (pool) return space === pool;
  if (space.id !== 0 || (options.memoryTypeBits && ((options.memoryTypeBits >>> type) & 1) === 0)) return false;
  if ((space.propertyFlags & Protected) !== 0 && !asksForProtected(model, request)) return false;
  return (requiredFlags(request) & ~space.propertyFlags) === 0 && isEnabled(model, space);
}

/** By its flags, or by bits that allow no other type. */
function asksForProtected({ defaults }: Model, { options, memoryTypeBits }: CheckedRequest): boolean {
  const bits = memoryTypeBits & (options.memoryTypeBits || -1);
  const allowsOther = defaults.some(({ propertyFlags }, type) => (bits >>> type) & 1 && !(propertyFlags & Protected));
  return !allowsOther || (((options.requiredFlags ?? 0) | (options.preferredFlags ?? 0)) & Protected) !== 0;
}

export function suitableSpaces(model: Model, request: CheckedRequest): ModelSpace[] {
  return (request.pool ? [request.pool] : model.defaults).filter((space) => suits(model, space, request));
}

export function needIn(space: ModelSpace, { size, alignment, kind, options }: CheckedRequest): ExpectedNeed {
  return { size, alignment: Math.max(alignment, options.minAlignment ?? 1, space.alignment), kind };
}

/** Whether the limits leave room for `count` more blocks of `size` bytes. */
export function hasRoomForBlocks(model: Model, { heap }: ModelSpace, size: number, count: number): boolean {
  const { maxMemoryAllocationCount, maxMemoryAllocationSize } = model.profile.limits;
  return (
    model.blockCount + count <= maxMemoryAllocationCount &&
    size <= (maxMemoryAllocationSize || size) &&
    size * count <= model.heapSize(heap) - model.heaps[heap].blockBytes
  );
}

function couldOpenBlock(model: Model, space: ModelSpace, request: CheckedRequest): boolean {
  const { blockSize, maxBlockCount } = space.description;
  const { options, size, count } = request;
  if (options.neverAllocate || count > 1) return false;
  if (!needsOwnMemory(request)) {
    // Nothing is promised about the size of such a pool's blocks.
    if (maxBlockCount && !blockSize) return false;
    if (maxBlockCount && space.blocks.length >= maxBlockCount) return false;
    if (blockSize && size + space.margin > blockSize) return false;
  }
  const bytes = blockSize || size;
  if (options.withinBudget && model.usage(space.heap) + bytes > model.budget(space.heap)) return false;
  return hasRoomForBlocks(model, space, bytes, 1);
}

/** Checks that a pool which gave a request nothing had nothing to give. `step` is the one under way. */
export function checkHadNoRoom(
  model: Model,
  space: ModelSpace,
  request: CheckedRequest,
  step: number,
  driverIsWell: boolean,
): void {
  const { options, count } = request;
  const what = `${count} × ${request.size} bytes`;
  const where = `memory type ${space.description.memoryTypeIndex}`;
  if (driverIsWell && couldOpenBlock(model, space, request)) {
    violate('refusal', `${what} were refused in ${where}, although the limits allow new memory`);
  }
  if (needsOwnMemory(request)) return;
  let need = needIn(space, request);
  if (count > 1) {
    if (options.upperAddress) return;
    // A hole that holds all the pages with the most padding that each can need.
    const alignment = Math.max(need.alignment, space.granularity);
    need = { size: count * roundUp(need.size + space.margin, alignment), alignment, kind: 'unknown' };
  }
  // An idle block counts even if the call gave it up, unless that was for another memory type and a failing driver.
  const countsGivenUp =
    count === 1 && model.released.length > 0 && (driverIsWell || suitableSpaces(model, request).length === 1);
  const givenUp = countsGivenUp ? model.released.filter((block) => block.space === space && block.born < step) : [];
  for (const block of [...space.blocks, ...givenUp]) {
    const offset = findFreeOffset(block, need, !!options.upperAddress);
    if (offset === undefined) continue;
    violate('refusal', `${what} were refused in ${where}, but fit at ${offset} in a block of ${block.size} bytes`);
  }
}
