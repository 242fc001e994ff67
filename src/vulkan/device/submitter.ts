import type { Fence } from '../../device/device.js';
import type { DriverFailure } from '../../events/errors.js';
import type { Command, CommandName } from '../ffi/commands.js';
import { Native, struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import type { DeviceContext } from './context.js';

/** What one submission needs. It is used again once that has run. */
interface Slot {
  readonly pool: bigint;
  readonly commandBuffer: Native;
  /** Holds 0 in a slot that has none. */
  readonly fence: Native;
}

const mostIdleSlots = 16;

/** Records and submits command buffers on one queue. */
export class Submitter {
  /** How many `record` callbacks are running. */
  recordingCount = 0;
  readonly #context: DeviceContext;
  readonly #queue: bigint;
  readonly #queueFamilyIndex: number;
  readonly #idle: Slot[] = [];
  readonly #running = new Set<Fence>();

  constructor(context: DeviceContext, queue: bigint, queueFamilyIndex: number) {
    this.#context = context;
    this.#queue = queue;
    this.#queueFamilyIndex = queueFamilyIndex;
  }

  /** Waits until the queue is idle. It needs no fence, so a function table need have no calls for one. */
  run(record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    const waitIdle = this.#context.commands.get('vkQueueWaitIdle');
    const slot = this.#makeSlot(false);
    if (typeof slot === 'string') return slot;
    this.recordingCount++;
    try {
      return this.#submit(slot, record) ?? failureOfResult(waitIdle(this.#queue));
    } finally {
      this.recordingCount--;
      this.#destroySlot(slot);
    }
  }

  start(record: (commandBuffer: bigint) => void): Fence | DriverFailure {
    const slot = this.#idle.pop() ?? this.#makeSlot(true);
    if (typeof slot === 'string') return slot;
    let isSubmitted = false;
    this.recordingCount++;
    try {
      const failure = this.#submit(slot, record);
      isSubmitted = failure === undefined;
      return failure ?? this.#fenceOf(slot);
    } finally {
      this.recordingCount--;
      if (!isSubmitted) this.#destroySlot(slot);
    }
  }

  /** Waits for all that runs. */
  destroy(): void {
    for (const fence of this.#running) fence.wait();
    this.#releaseIdle();
  }

  #releaseIdle(): void {
    for (const slot of this.#idle.splice(0)) this.#destroySlot(slot);
  }

  #call(name: CommandName, ...parameters: Parameters<Command>): DriverFailure | undefined {
    return failureOfResult(this.#context.commands.get(name)(...parameters));
  }

  #makeSlot(hasFence: boolean): Slot | DriverFailure {
    const { allocator, commands } = this.#context;
    const flags = VK.COMMAND_POOL_CREATE_TRANSIENT_BIT;
    const poolInfo = struct(vk.VkCommandPoolCreateInfo, { flags, queueFamilyIndex: this.#queueFamilyIndex });
    const output = new Native(8);
    const noPool = this.#call('vkCreateCommandPool', commands.device, poolInfo.bytes, allocator, output.bytes);
    if (noPool) return noPool;
    const slot = { pool: output.readHandle(), commandBuffer: new Native(8), fence: new Native(8) };
    const info = struct(vk.VkCommandBufferAllocateInfo, { commandPool: slot.pool, commandBufferCount: 1 });
    const failure =
      this.#call('vkAllocateCommandBuffers', commands.device, info.bytes, slot.commandBuffer.bytes) ??
      (hasFence
        ? this.#call('vkCreateFence', commands.device, struct(vk.VkFenceCreateInfo).bytes, allocator, slot.fence.bytes)
        : undefined);
    if (failure) commands.get('vkDestroyCommandPool')(commands.device, slot.pool, allocator);
    return failure ?? slot;
  }

  #destroySlot({ pool, fence }: Slot): void {
    const { allocator, commands } = this.#context;
    if (fence.readHandle()) commands.get('vkDestroyFence')(commands.device, fence.readHandle(), allocator);
    commands.get('vkDestroyCommandPool')(commands.device, pool, allocator);
  }

  #submit({ commandBuffer, fence }: Slot, record: (commandBuffer: bigint) => void): DriverFailure | undefined {
    const begin = struct(vk.VkCommandBufferBeginInfo, { flags: VK.COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT });
    const failure = this.#call('vkBeginCommandBuffer', commandBuffer.readHandle(), begin.bytes);
    if (failure) return failure;
    record(commandBuffer.readHandle());
    const submission = struct(vk.VkSubmitInfo, { commandBufferCount: 1, pCommandBuffers: commandBuffer });
    return (
      this.#call('vkEndCommandBuffer', commandBuffer.readHandle()) ??
      this.#call('vkQueueSubmit', this.#queue, 1, submission.bytes, fence.readHandle())
    );
  }

  #fenceOf(slot: Slot): Fence {
    const { commands } = this.#context;
    let outcome: ReturnType<Fence['poll']> = 'running';
    const waitFor = (nanoseconds: bigint): typeof outcome => {
      if (outcome !== 'running') return outcome;
      const result = commands.get('vkWaitForFences')(commands.device, 1, slot.fence.bytes, 1, nanoseconds);
      if (result === VK.TIMEOUT) return outcome;
      outcome = failureOfResult(result) ?? 'finished';
      this.#running.delete(fence);
      this.#recycle(slot, outcome === 'finished');
      return outcome;
    };
    const wait: Fence['wait'] = () => {
      for (;;) {
        const now = waitFor(2n ** 64n - 1n);
        if (now !== 'running') return now;
      }
    };
    const fence = { poll: () => waitFor(0n), wait };
    this.#running.add(fence);
    return fence;
  }

  #recycle(slot: Slot, isSound: boolean): void {
    const { commands, isAdopted } = this.#context;
    // The owner of an adopted device may destroy it without a word, so nothing is kept there once the queue is idle.
    const mayKeep = !isAdopted || this.#running.size > 0;
    const isKept =
      isSound &&
      mayKeep &&
      this.#idle.length < mostIdleSlots &&
      !this.#call('vkResetFences', commands.device, 1, slot.fence.bytes) &&
      !this.#call('vkResetCommandPool', commands.device, slot.pool, 0);
    if (isKept) this.#idle.push(slot);
    else this.#destroySlot(slot);
    if (!mayKeep) this.#releaseIdle();
  }
}
