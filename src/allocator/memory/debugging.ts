import type { MappedRange } from '../../device/device.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { MemoryProperty } from '../../events/flags.js';
import { alignDown, alignUp, MiB } from '../../events/units.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import {
  blockOf,
  blockSizeOf,
  blockTypeOf,
  endOf,
  idOf,
  isDedicated,
  type Metadata,
  memoryTypeOf,
  nameOf,
  offsetOf,
  poolOf,
  sizeOf,
} from '../../reducers/model/layout.js';
import { rangesOf } from '../../reducers/model/ranges.js';
import type { DeviceMemory } from './memory.js';

const freshByte = 0xdc;
const freedByte = 0xef;
const canaryBytes = [0x66, 0xe6, 0x84, 0x7f];

/** Fills an array as an untouched margin is filled. */
export function fillWithCanary(bytes: Uint8Array): Uint8Array {
  for (let index = 0; index < bytes.length; index++) bytes[index] = canaryBytes[index % 4];
  return bytes;
}

export function propertiesOf(metadata: Metadata, memoryType: number): number {
  return metadata.fixed.setup.device.types[memoryType].propertyFlags;
}

/** The range to flush or invalidate, grown to whole atoms and cut at the block's end; undefined if none is needed. */
export function atomRange(
  metadata: Metadata,
  memory: DeviceMemory,
  block: number,
  offset: number,
  size: number,
): MappedRange | undefined {
  const { HostVisible, HostCoherent } = MemoryProperty;
  if (
    size === 0 ||
    (propertiesOf(metadata, blockTypeOf(metadata, block)) & (HostVisible | HostCoherent)) !== HostVisible
  ) {
    return undefined;
  }
  const atom = metadata.fixed.setup.device.limits.nonCoherentAtomSize;
  const start = alignDown(offset, atom);
  const end = Math.min(alignUp(offset + size, atom), blockSizeOf(metadata, block));
  return { memory: memory.handleOf(block), offset: start, size: end - start };
}

/** Fill patterns, and the canaries in the margins. */
export class Debugging {
  readonly isOn: boolean;
  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  private readonly fills: boolean;
  private readonly canary: Uint8Array;

  constructor(metadata: Metadata, memory: DeviceMemory) {
    const debug = metadata.fixed.setup.settings?.debug;
    this.metadata = metadata;
    this.memory = memory;
    this.fills = debug?.initializeAllocations === true;
    this.canary = fillWithCanary(new Uint8Array(debug?.detectCorruption ? metadata.fixed.margin : 0));
    this.isOn = this.fills || this.canary.length > 0;
  }

  /** Prepares the place of a new allocation, or with `fill` false of a move. It may leave the block mapped. */
  prepare(block: number, offset: number, size: number, fill: boolean): DriverFailure | undefined {
    const guards = this.guards(block);
    const fills = fill && this.fillsIn(block);
    if (!guards && !fills) return undefined;
    const failure = this.memory.map(block);
    if (failure !== undefined) return failure;
    if (guards) this.memory.device.writeMapped(this.memory.handleOf(block), offset + size, this.canary);
    return fills ? this.fill(block, offset, size, freshByte) : undefined;
  }

  /** After `prepare`: gives a move's target the source's margin, so that a move hides no damage. False if it cannot. */
  carryMargin(source: number, block: number, offset: number): boolean {
    const { metadata, memory } = this;
    const from = blockOf(metadata, source);
    if (!this.guards(block)) return true;
    if (memory.map(from) !== undefined) return false;
    memory.device.writeMapped(memory.handleOf(block), offset + sizeOf(metadata, source), this.marginOf(source));
    memory.settleMapping(from);
    return true;
  }

  /** Before a free. The damage is told once, so that freeing again succeeds. A driver that cannot map skips it. */
  checkBeforeFree(range: number): void {
    const block = blockOf(this.metadata, range);
    if (!this.guards(block) || this.memory.map(block) !== undefined) return;
    const error = this.findDamage(range);
    if (error) this.memory.device.writeMapped(this.memory.handleOf(block), endOf(this.metadata, range), this.canary);
    this.memory.settleMapping(block);
    if (error) throw error;
  }

  /** It may leave the block mapped. */
  fillFreed(range: number): void {
    const { metadata } = this;
    const block = blockOf(metadata, range);
    if (!this.fillsIn(block) || this.memory.map(block) !== undefined) return;
    this.fill(block, offsetOf(metadata, range), sizeOf(metadata, range), freedByte);
  }

  checkPools(pools: number[]): void {
    const { metadata } = this;
    const guarded = pools.filter((pool) => this.guardsPool(pool));
    if (guarded.length === 0) {
      const needs = 'debug.margin, debug.detectCorruption and a memory type that is host-visible and coherent';
      throw new AllocatorError('FEATURE_NOT_PRESENT', `there are no margins to check: that needs ${needs}`);
    }
    for (const block of guarded.flatMap((pool) => sharedBlocksOf(metadata, pool))) {
      this.memory.whileMapped([block], () => {
        for (const range of rangesOf(metadata, block)) {
          const error = this.findDamage(range);
          if (error) throw error;
        }
      });
    }
  }

  private marginOf(range: number): Uint8Array {
    const { metadata, memory } = this;
    const found = new Uint8Array(this.canary.length);
    memory.device.readMapped(memory.handleOf(blockOf(metadata, range)), endOf(metadata, range), found);
    return found;
  }

  private findDamage(range: number): AllocatorError | undefined {
    const { metadata } = this;
    const first = this.marginOf(range).findIndex((byte, index) => byte !== this.canary[index]);
    if (first < 0) return undefined;
    const name = nameOf(metadata, range) === undefined ? '' : ` ${show(nameOf(metadata, range))}`;
    const which = `allocation ${idOf(metadata, range)}${name} (${sizeOf(metadata, range)} bytes at ${offsetOf(metadata, range)})`;
    return new AllocatorError('CORRUPTION_DETECTED', `byte ${first} past the end of ${which} was overwritten`);
  }

  private guardsPool(pool: number): boolean {
    const needed = MemoryProperty.HostVisible | MemoryProperty.HostCoherent;
    return (
      this.canary.length > 0 && (propertiesOf(this.metadata, memoryTypeOf(this.metadata, pool)) & needed) === needed
    );
  }

  private guards(block: number): boolean {
    return this.guardsPool(poolOf(this.metadata, block)) && !isDedicated(this.metadata, block);
  }

  private fillsIn(block: number): boolean {
    return (
      this.fills && (propertiesOf(this.metadata, blockTypeOf(this.metadata, block)) & MemoryProperty.HostVisible) !== 0
    );
  }

  private fill(block: number, offset: number, size: number, byte: number): DriverFailure | undefined {
    const { memory } = this;
    const pattern = new Uint8Array(Math.min(size, MiB)).fill(byte);
    for (let done = 0; done < size; done += MiB) {
      memory.device.writeMapped(memory.handleOf(block), offset + done, pattern.subarray(0, size - done));
    }
    const range = atomRange(this.metadata, memory, block, offset, size);
    return range && memory.ask('flushMemory', () => memory.device.flushMemory([range]));
  }
}
