import { type DeviceProfile, MemoryProperty, type Strategy } from '../../src/index.js';
import {
  type AllocationRequest,
  isAuto,
  isUsedByDevice,
  type PoolDescription,
  type RecordedOptions,
  rankMemoryTypes,
} from '../../src/internal.js';
import { inferOptions } from './infer-options.js';

const { DeviceLocal, HostVisible, HostCoherent, HostCached } = MemoryProperty;

export function hasSameLayout(first: DeviceProfile, second: DeviceProfile): boolean {
  const layoutOf = ({ types, heaps }: DeviceProfile): string =>
    `${heaps.length} ${types.map((type) => `${type.heapIndex}:${type.propertyFlags}`)}`;
  return layoutOf(first) === layoutOf(second);
}

/** Carries what a program asked of one GPU over to another. */
export class Porting {
  readonly isSameLayout: boolean;
  private readonly from: DeviceProfile;
  private readonly to: DeviceProfile;
  private readonly strategy: Strategy | undefined;

  constructor(from: DeviceProfile, to: DeviceProfile, strategy: Strategy | undefined) {
    this.from = from;
    this.to = to;
    this.strategy = strategy;
    this.isSameLayout = hasSameLayout(from, to);
  }

  /** The memory type most like a recorded one. */
  type(recorded: number): number {
    if (this.isSameLayout) return recorded;
    const flags = this.from.types[recorded]?.propertyFlags ?? 0;
    // A device with one type says nothing through it.
    const usage = flags & DeviceLocal || this.from.types.length === 1 ? 'unknown' : 'cpu-copy';
    const preferredFlags = flags & (DeviceLocal | HostCoherent | HostCached);
    const options = { usage, requiredFlags: flags & HostVisible, preferredFlags } as const;
    return rankMemoryTypes({ device: this.to }, options, 0xffffffff, false)[0] ?? 0;
  }

  pool(description: PoolDescription): PoolDescription {
    return {
      ...description,
      memoryTypeIndex: this.type(description.memoryTypeIndex),
      externalMemoryHandleTypes: undefined,
    };
  }

  /** The options as they stand for this device. `recordedType` is given where the program's own are not known. */
  options(request: AllocationRequest, pool: number | undefined, recordedType: number | undefined): RecordedOptions {
    const known = recordedType === undefined ? request.options : inferOptions(request, recordedType, this.from);
    const { memoryTypeBits } = known;
    return {
      ...known,
      pool,
      strategy: this.strategy ?? known.strategy,
      memoryTypeBits: memoryTypeBits && !this.isSameLayout ? this.typeBits(memoryTypeBits) : memoryTypeBits,
    };
  }

  /** For a resource that cannot be made here: plain memory where `auto` would have put it. */
  withoutResource(request: AllocationRequest): AllocationRequest {
    const { options, buffer, image } = request;
    const plain = { ...request, call: 'allocateMemory', buffer: undefined, image: undefined } as const;
    if (!isAuto(options) || options.pool !== undefined) return plain;
    const usedByDevice = isUsedByDevice((buffer ?? image)?.usage ?? 0xff);
    const [best] = rankMemoryTypes({ device: this.to }, options, 0xffffffff, usedByDevice);
    const preferredFlags = this.to.types[best]?.propertyFlags;
    const requiredFlags = options.hostAccess && !options.allowTransferInstead ? HostVisible : options.requiredFlags;
    return { ...plain, options: { ...options, usage: 'unknown', requiredFlags, preferredFlags } };
  }

  private typeBits(bits: number): number {
    return this.from.types.reduce((mapped, _, type) => mapped | (((bits >>> type) & 1) << this.type(type)), 0) >>> 0;
  }
}
