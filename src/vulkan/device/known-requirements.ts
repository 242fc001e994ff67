import type { BufferCreateInfo, ResourceRequirements } from '../../device/device.js';

interface Known {
  readonly size: number;
  readonly usage: number;
  readonly requirements: ResourceRequirements;
}

const slotBits = 10;

const slotOf = (size: number, usage: number): number =>
  Math.imul(Math.imul(usage, 0x85ebca6b) ^ size, 0x9e3779b1) >>> (32 - slotBits);

/** Whether size and usage are all that the driver was told. */
const isPlain = (info: BufferCreateInfo): boolean =>
  !info.flags && !info.sharingMode && !info.externalMemoryHandleTypes && !info.pNext;

/**
 * The driver's answers for recent kinds of buffer. Vulkan promises equal size, alignment and memory types for equal
 * descriptions, and only external memory can require a dedicated allocation. A later kind may take an earlier one's slot.
 */
export class KnownRequirements {
  readonly #slots = new Array<Known | undefined>(1 << slotBits).fill(undefined);

  get(info: BufferCreateInfo): ResourceRequirements | undefined {
    const { size, usage } = info;
    const known = this.#slots[slotOf(size, usage)];
    return known !== undefined && known.size === size && known.usage === usage && isPlain(info)
      ? known.requirements
      : undefined;
  }

  set(info: BufferCreateInfo, requirements: ResourceRequirements): void {
    const { size, usage } = info;
    if (isPlain(info)) this.#slots[slotOf(size, usage)] = { size, usage, requirements };
  }
}
