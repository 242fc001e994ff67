// Reads and writes memory behind the allocator's back, as the GPU would.
import type { Device } from '../../../src/index.js';
import { SimulatedDevice } from '../../../src/internal.js';
import { roundDown, roundUp } from './geometry.js';
import { type Block, isVisible, type ModelRange, needsFlush, type Stamp } from './model.js';
import { violate } from './violation.js';

/** Bytes that differ from zeros, from the fill patterns, and from those of another seed. */
export function contentPatternOf(seed: number, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  for (let index = 0; index < size; index++) bytes[index] = 1 + ((seed * 7 + index * 13) % 199);
  return bytes;
}

export function expectBytes(range: ModelRange, { offset, bytes }: Stamp, found: Uint8Array, how: string): void {
  for (let index = 0; index < bytes.length; index++) {
    if (found[index] === bytes[index]) continue;
    violate(
      'contents',
      `byte ${offset + index} of allocation ${range.id} is ${found[index]} ${how}, not ${bytes[index]}`,
    );
  }
}

export class Contents {
  /** `catchUp` lets the GPU finish its uploads, which every access must wait for. */
  constructor(
    private readonly device: Device,
    private readonly catchUp: () => void,
  ) {}

  /** On a real GPU, only host-visible memory is in reach. */
  reaches(block: Block): boolean {
    return this.device instanceof SimulatedDevice || isVisible(block.space);
  }

  read(block: Block, offset: number, size: number): Uint8Array {
    const { device } = this;
    this.catchUp();
    if (device instanceof SimulatedDevice) return device.gpuRead(block.handle, offset, size);
    const bytes = new Uint8Array(size);
    this.whileMapped(block, () => {
      this.synchronize('invalidateMemory', block, offset, size);
      device.readMapped(block.handle, offset, bytes);
    });
    return bytes;
  }

  /** The host sees the bytes too, so that a later flush does not put older ones back. */
  write(block: Block, offset: number, bytes: Uint8Array): void {
    const { device } = this;
    this.catchUp();
    if (device instanceof SimulatedDevice) {
      device.gpuWrite(block.handle, offset, bytes);
      this.showToHost(block, offset, bytes.length);
      return;
    }
    this.whileMapped(block, () => {
      device.writeMapped(block.handle, offset, bytes);
      this.synchronize('flushMemory', block, offset, bytes.length);
    });
  }

  showToHost(block: Block, offset: number, size: number): void {
    this.catchUp();
    if (needsFlush(block.space))
      this.whileMapped(block, () => this.synchronize('invalidateMemory', block, offset, size));
  }

  /** Checks that what was last written to an allocation is still there. */
  check(range: ModelRange): void {
    const { stamp, block, offset } = range;
    if (stamp) expectBytes(range, stamp, this.read(block, offset + stamp.offset, stamp.bytes.length), 'on the GPU');
  }

  private synchronize(call: 'flushMemory' | 'invalidateMemory', block: Block, from: number, size: number): void {
    if (!needsFlush(block.space)) return;
    const atom = this.device.profile.limits.nonCoherentAtomSize;
    const offset = roundDown(from, atom);
    this.device[call]([
      { memory: block.handle, offset, size: Math.min(roundUp(from + size, atom), block.size) - offset },
    ]);
  }

  private whileMapped(block: Block, use: () => void): void {
    if (!block.isMapped) this.device.mapMemory(block.handle);
    use();
    if (!block.isMapped) this.device.unmapMemory(block.handle);
  }
}
