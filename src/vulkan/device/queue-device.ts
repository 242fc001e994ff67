import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { Native, struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import type { DeviceContext } from './context.js';
import { type Ownership, VulkanDevice } from './device.js';

/** A real Vulkan device with a queue that this package may submit to. */
export class VulkanQueueDevice extends VulkanDevice {
  /** The `VkQueue`. */
  readonly queue: bigint;
  readonly queueFamilyIndex: number;
  readonly #context: DeviceContext;
  #recording = 0;

  /** @internal */
  constructor(context: DeviceContext, queue: bigint, queueFamilyIndex: number, ownership?: Ownership) {
    super(context, ownership);
    this.#context = context;
    this.queue = queue;
    this.queueFamilyIndex = queueFamilyIndex;
  }

  /** Lends a command buffer to `record`, submits it, and waits until the queue is idle. Gives a failure's name. */
  submit(record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    this.checkAlive();
    if (typeof record !== 'function') {
      throw new AllocatorError(
        'INVALID_ARGUMENT',
        `submit takes a function that records commands, not ${show(record)}.`,
      );
    }
    const { commands, allocator } = this.#context;
    const destroyPool = commands.get('vkDestroyCommandPool');
    const { queueFamilyIndex } = this;
    const info = struct(vk.VkCommandPoolCreateInfo, { flags: VK.COMMAND_POOL_CREATE_TRANSIENT_BIT, queueFamilyIndex });
    const pool = new Native(8);
    const failure = failureOfResult(
      commands.get('vkCreateCommandPool')(commands.device, info.bytes, allocator, pool.bytes),
    );
    if (failure) return failure;
    this.#recording++;
    try {
      return this.#run(pool.readHandle(), record);
    } finally {
      this.#recording--;
      destroyPool(commands.device, pool.readHandle(), allocator);
    }
  }

  override destroy(): void {
    if (this.#recording > 0) throw new AllocatorError('INVALID_STATE', 'A device cannot be destroyed inside submit.');
    super.destroy();
  }

  #run(commandPool: bigint, record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    const { commands } = this.#context;
    const buffers = new Native(8);
    const allocation = struct(vk.VkCommandBufferAllocateInfo, { commandPool, commandBufferCount: 1 });
    const begin = struct(vk.VkCommandBufferBeginInfo, { flags: VK.COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT });
    const failure =
      failureOfResult(commands.get('vkAllocateCommandBuffers')(commands.device, allocation.bytes, buffers.bytes)) ??
      failureOfResult(commands.get('vkBeginCommandBuffer')(buffers.readHandle(), begin.bytes));
    if (failure) return failure;
    record(buffers.readHandle());
    const waitIdle = commands.get('vkQueueWaitIdle');
    const submission = struct(vk.VkSubmitInfo, { commandBufferCount: 1, pCommandBuffers: buffers });
    return (
      failureOfResult(commands.get('vkEndCommandBuffer')(buffers.readHandle())) ??
      failureOfResult(commands.get('vkQueueSubmit')(this.queue, 1, submission.bytes, 0)) ??
      failureOfResult(waitIdle(this.queue))
    );
  }
}
