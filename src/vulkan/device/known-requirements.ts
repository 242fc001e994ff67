import type { BufferCreateInfo, ResourceRequirements } from '../../device/device.js';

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
  /** Size and usage, by slot. */
  readonly #kinds = new Float64Array(2 << slotBits);
  readonly #answers = new Array<ResourceRequirements | undefined>(1 << slotBits).fill(undefined);

  get(info: BufferCreateInfo): ResourceRequirements | undefined {
    const { size, usage } = info;
    const slot = slotOf(size, usage);
    const isAlike = this.#kinds[2 * slot] === size && this.#kinds[2 * slot + 1] === usage;
    return isAlike && isPlain(info) ? this.#answers[slot] : undefined;
  }

  set(info: BufferCreateInfo, requirements: ResourceRequirements): void {
    if (!isPlain(info)) return;
    const { size, usage } = info;
    const slot = slotOf(size, usage);
    this.#kinds[2 * slot] = size;
    this.#kinds[2 * slot + 1] = usage;
    this.#answers[slot] = requirements;
  }
}
