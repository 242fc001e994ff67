import type { Fence } from '../../device/device.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import type { DeviceContext } from './context.js';
import { type Ownership, VulkanDevice } from './device.js';
import { Submitter } from './submitter.js';

/** A real Vulkan device with a queue that this package may submit to. */
export class VulkanQueueDevice extends VulkanDevice {
  /** The `VkQueue`. */
  readonly queue: bigint;
  readonly queueFamilyIndex: number;
  readonly #submitter: Submitter;

  /** @internal */
  constructor(context: DeviceContext, queue: bigint, queueFamilyIndex: number, ownership?: Ownership) {
    super(context, ownership);
    this.#submitter = new Submitter(context, queue, queueFamilyIndex);
    this.queue = queue;
    this.queueFamilyIndex = queueFamilyIndex;
  }

  /** Lends a command buffer to `record`, submits it, and waits until the queue is idle. Gives a failure's name. */
  submit(record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    this.checkAlive();
    if (typeof record === 'function') return this.#submitter.run(record);
    throw new AllocatorError('INVALID_ARGUMENT', `submit takes a function that records commands, not ${show(record)}.`);
  }

  /** @internal Programs have this as `allocator.queue.submit`. */
  startSubmission(record: (commandBuffer: bigint) => void): Fence | DriverFailure {
    this.checkAlive();
    return this.#submitter.start(record);
  }

  override destroy(): void {
    if (this.#submitter.recordingCount > 0) {
      throw new AllocatorError('INVALID_STATE', 'A device cannot be destroyed inside submit.');
    }
    this.#submitter.destroy();
    super.destroy();
  }
}
