import { type DeviceProfile, MemoryProperty, type Strategy } from '../../src/index.js';
import {
  type AllocationRequest,
  isAuto,
  isUsedByDevice,
  type RecordedOptions,
  rankMemoryTypes,
  statesWish,
  type TypeQuery,
} from '../../src/internal.js';
import { inferOptions } from './infer-options.js';
import type { PoolUse } from './survey.js';

const { DeviceLocal, HostVisible } = MemoryProperty;
const allTypes = 0xffffffff;
const plainMemory: AllocationRequest = { call: 'allocateMemory', size: 1, alignment: 1, kind: 'unknown', options: {} };

export function hasSameLayout(first: DeviceProfile, second: DeviceProfile): boolean {
  const layoutOf = ({ types, heaps }: DeviceProfile): string =>
    `${heaps.length} ${types.map((type) => `${type.heapIndex}:${type.propertyFlags}`)}`;
  return layoutOf(first) === layoutOf(second);
}

/** The program asked in a way that may give memory that it cannot map, so it looks before it maps. */
export function expectsUnmappable({ allowTransferInstead, preferredFlags = 0 }: RecordedOptions): boolean {
  return allowTransferInstead === true || (preferredFlags & HostVisible) !== 0;
}

function firstChoice(device: DeviceProfile, { options, usage = 0 }: TypeQuery): number | undefined {
  const setup = { device, settings: { amdDeviceCoherentMemory: true } };
  return rankMemoryTypes(setup, options, allTypes, isUsedByDevice(usage))[0];
}

/** Carries what a program asked of one GPU over to another: the wish, never the memory type that answered it. */
export class Porting {
  readonly isSameLayout: boolean;
  private readonly from: DeviceProfile;
  private readonly to: DeviceProfile;
  private readonly strategy: Strategy | undefined;

  /** With `staysOnDevice`, as for CUDA's memory, no request falls back to the host. */
  constructor(
    from: DeviceProfile,
    to: DeviceProfile,
    strategy: Strategy | undefined,
    private readonly staysOnDevice = false,
  ) {
    this.from = from;
    this.to = to;
    this.strategy = strategy;
    this.isSameLayout = hasSameLayout(from, to);
  }

  /**
   * The question that a pool's recorded type was the answer to. Of those that the program asked, it is the latest that
   * suits what the pool came to hold. Failing that, it is worked out from that use.
   */
  poolQuery(recordedType: number, queries: readonly TypeQuery[], use: PoolUse | undefined): TypeQuery {
    const { first = plainMemory, touchedByHost } = use ?? {};
    const usage = (first.buffer ?? first.image)?.usage;
    const suitable = queries.filter(
      (query) =>
        statesWish(query.options) ||
        (query.usage !== undefined && !query.options.memoryTypeBits) ||
        isAuto(query.options),
    );
    const agreement = (query: TypeQuery): number => {
      const isForHost = query.options.hostAccess !== undefined || query.options.usage?.includes('cpu') === true;
      return 2 * Number(query.usage === usage) + Number(isForHost === touchedByHost);
    };
    const [asked] = suitable.sort((one, other) => agreement(other) - agreement(one));
    if (asked) return asked;
    const own = { options: first.options, usage };
    const flagsOf = (type: number | undefined) => this.from.types[type ?? -1]?.propertyFlags;
    const explainsType = statesWish(own.options) && flagsOf(firstChoice(this.from, own)) === flagsOf(recordedType);
    return explainsType ? own : { options: inferOptions(first, recordedType, this.from, touchedByHost), usage };
  }

  /** The answer to a question on this device, or undefined if no type suits it. */
  answer({ options, usage }: TypeQuery): number | undefined {
    return firstChoice(this.to, { options: { ...options, memoryTypeBits: undefined }, usage });
  }

  /** What a program most likely asked for, where only the memory type that it got is known. */
  inferred(request: AllocationRequest, recordedType: number, touchedByHost: boolean | undefined): RecordedOptions {
    return inferOptions(request, recordedType, this.from, touchedByHost);
  }

  /** The request's options as they stand for this device. */
  options(request: AllocationRequest, pool: number | undefined): RecordedOptions {
    const options = this.staysOnDevice ? { ...request.options, requiredFlags: DeviceLocal } : request.options;
    const strategy = this.strategy ?? options.strategy;
    const memoryTypeBits =
      options.memoryTypeBits && !this.isSameLayout ? this.typeBits(request) : options.memoryTypeBits;
    const isSame = pool === options.pool && strategy === options.strategy && memoryTypeBits === options.memoryTypeBits;
    return isSame ? options : { ...options, pool, strategy, memoryTypeBits };
  }

  /** For a resource that cannot be made here: plain memory where `auto` would have put it. */
  withoutResource(request: AllocationRequest): AllocationRequest {
    const { options, buffer, image } = request;
    const plain = { ...request, call: 'allocateMemory', buffer: undefined, image: undefined } as const;
    if (!isAuto(options) || options.pool !== undefined) return plain;
    const best = firstChoice(this.to, { options, usage: (buffer ?? image)?.usage ?? 0xff });
    const preferredFlags = this.to.types[best ?? -1]?.propertyFlags;
    const needsHost = options.hostAccess && !options.allowTransferInstead;
    const requiredFlags = needsHost ? HostVisible | (options.requiredFlags ?? 0) : options.requiredFlags;
    return { ...plain, options: { ...options, usage: 'unknown', requiredFlags, preferredFlags } };
  }

  /** Each type that the option allows becomes the one that the same wish gives here. */
  private typeBits(request: AllocationRequest): number | undefined {
    const { memoryTypeBits: bits = 0, mapped, hostAccess } = request.options;
    const allowed = [...this.from.types.keys()].filter((type) => (bits >>> type) & 1);
    if (allowed.length === this.from.types.length && allowed.length > 1) return undefined;
    const first = { ...request, options: { ...request.options, memoryTypeBits: undefined } };
    const use = { first, touchedByHost: mapped === true || hostAccess !== undefined };
    return allowed.reduce((all, type) => all | (1 << (this.answer(this.poolQuery(type, [], use)) ?? 0)), 0) >>> 0;
  }
}
