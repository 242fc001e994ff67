import koffi from 'koffi';
import type { MappedRange, MemoryAllocateInfo } from '../../device/device.js';
import { hashOfHandle } from '../../device/handle-bits.js';
import * as usage from '../../device/valid-usage.js';
import { AllocatorError, type DriverFailure } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { MemoryProperty } from '../../events/flags.js';
import type { DeviceProfile } from '../../events/setup.js';
import { chain, Native, readChain, Struct, struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import { VK } from '../ffi/structs.js';
import { moveBytes } from '../ffi/system.js';
import type { DeviceContext } from './context.js';
import { ExternalMemory } from './external-memory.js';
import { MappedViews } from './views.js';

const recentBits = 10;

interface Memory {
  readonly handle: bigint;
  readonly info: MemoryAllocateInfo;
  /** Where it is mapped. */
  address: bigint | undefined;
  readonly views: MappedViews;
}

/** The `VkDeviceMemory` objects of one device. Knowing each lets every address be checked before it is used. */
export class VulkanMemories {
  readonly external: ExternalMemory;
  readonly #context: DeviceContext;
  readonly #profile: DeviceProfile;
  readonly #live = new Map<bigint, Memory>();
  /** Some of the live, by `hashOfHandle`. Every bind looks one up, and a Map hashes a bigint in a slow call. */
  readonly #recent = new Array<Memory | undefined>(1 << recentBits).fill(undefined);
  readonly #output = new Native(8);
  #ranges = new Struct(vk.VkMappedMemoryRange, 8);

  constructor(context: DeviceContext) {
    this.#context = context;
    this.#profile = context.physical.profile;
    this.external = new ExternalMemory(context);
    // Looked up now, so that a gap in a function table cannot strand memory later.
    for (const name of ['vkAllocateMemory', 'vkFreeMemory', 'vkMapMemory', 'vkUnmapMemory'] as const)
      context.commands.get(name);
  }

  find(call: string, handle: bigint): Memory {
    if (typeof handle !== 'bigint') return refuseMemory(call, handle);
    const slot = hashOfHandle(handle, recentBits);
    const recent = this.#recent[slot];
    if (recent !== undefined && recent.handle === handle) return recent;
    const memory = this.#live.get(handle) ?? refuseMemory(call, handle);
    this.#recent[slot] = memory;
    return memory;
  }

  allocate(info: MemoryAllocateInfo): bigint | DriverFailure {
    const { commands, features, allocator } = this.#context;
    const problem = usage.findAllocateProblem(info, this.#profile, features);
    if (problem !== undefined) usage.reject('allocateMemory', problem);
    const theirs = readChain(info.pNext);
    const imported = this.external.importAt(theirs.get(vk.VkImportMemoryFdInfoKHR.sType));
    const refusal = imported?.spent ? 'INVALID_EXTERNAL_HANDLE' : this.#findRefusal(info);
    if (refusal) return refusal;
    // A chain may hold each kind of struct only once, and the program's own wins.
    const ours = this.#extensionsOf(info).filter(({ layout }) => !theirs.has(layout.sType));
    const head = struct(vk.VkMemoryAllocateInfo, { allocationSize: info.size, memoryTypeIndex: info.memoryTypeIndex });
    chain(head, ours, info.pNext);
    const failure = failureOfResult(
      commands.get('vkAllocateMemory')(commands.device, head.bytes, allocator, this.#output.address),
    );
    if (failure) return failure;
    if (imported) imported.spent = true;
    const handle = this.#output.readHandle();
    const theirExport = theirs.get(vk.VkExportMemoryAllocateInfo.sType);
    const exportHandleTypes = theirExport
      ? koffi.decode(theirExport, vk.VkExportMemoryAllocateInfo.at.handleTypes, 'uint32_t')
      : info.exportHandleTypes;
    this.#live.set(handle, {
      handle,
      info: { ...info, exportHandleTypes },
      address: undefined,
      views: new MappedViews(),
    });
    return handle;
  }

  free(handle: bigint): void {
    const { commands, allocator } = this.#context;
    this.find('freeMemory', handle).views.revokeAll();
    this.#live.delete(handle);
    this.#recent[hashOfHandle(handle, recentBits)] = undefined;
    this.external.forget(handle);
    commands.get('vkFreeMemory')(commands.device, handle, allocator);
  }

  export(handle: bigint, handleType: number): number | bigint | DriverFailure {
    const { exportHandleTypes = 0 } = this.find('exportMemory', handle).info;
    if (!this.#context.features.externalMemory) return 'EXTENSION_NOT_PRESENT';
    usage.checkExportable(handleType, exportHandleTypes);
    return this.external.export(handle, handleType);
  }

  map(handle: bigint): DriverFailure | undefined {
    const { commands } = this.#context;
    const memory = this.find('mapMemory', handle);
    usage.checkMappable(this.#profile.types[memory.info.memoryTypeIndex].propertyFlags, memory.address !== undefined);
    const failure = failureOfResult(
      commands.get('vkMapMemory')(commands.device, handle, 0, VK.WHOLE_SIZE, 0, this.#output.address),
    );
    if (!failure) memory.address = this.#output.readHandle();
    return failure;
  }

  unmap(handle: bigint): void {
    const { commands } = this.#context;
    const memory: Memory = this.#mapped('unmapMemory', handle);
    memory.views.revokeAll();
    memory.address = undefined;
    commands.get('vkUnmapMemory')(commands.device, handle);
  }

  createView(handle: bigint, offset: number, size: number): Uint8Array {
    const memory = this.#mapped('createView', handle);
    usage.checkViewRange(offset, size, memory.info.size);
    if (size === 0) return new Uint8Array(0);
    const view = viewAt(memory.address + BigInt(offset), size);
    memory.views.add(view);
    return view;
  }

  revokeView(handle: bigint, view: Uint8Array): void {
    this.#live.get(handle)?.views.revoke(view);
  }

  revokeAllViews(): void {
    for (const memory of this.#live.values()) memory.views.revokeAll();
  }

  read(handle: bigint, offset: number, target: Uint8Array): void {
    moveBytes(target, this.#addressOf('readMapped', handle, offset, target), target.length);
  }

  write(handle: bigint, offset: number, source: Uint8Array): void {
    moveBytes(this.#addressOf('writeMapped', handle, offset, source), source, source.length);
  }

  synchronize(call: 'flushMemory' | 'invalidateMemory', ranges: readonly MappedRange[]): DriverFailure | undefined {
    const { commands } = this.#context;
    if (ranges.length === 0) usage.reject(call, 'there must be at least one range');
    if (ranges.length > this.#ranges.count) this.#ranges = new Struct(vk.VkMappedMemoryRange, 2 * ranges.length);
    for (const [index, { memory, offset, size }] of ranges.entries()) {
      const range = { memory, offset, size };
      usage.checkMappedRange(
        call,
        range,
        this.#mapped(call, memory).info.size,
        this.#profile.limits.nonCoherentAtomSize,
      );
      this.#ranges.set(range, index);
    }
    const command = commands.get(
      call === 'flushMemory' ? 'vkFlushMappedMemoryRanges' : 'vkInvalidateMappedMemoryRanges',
    );
    return failureOfResult(command(commands.device, ranges.length, this.#ranges.address));
  }

  #mapped(call: string, handle: bigint): Memory & { address: bigint } {
    const memory = this.find(call, handle);
    if (memory.address === undefined) usage.reject(call, 'the memory is not mapped');
    return memory as Memory & { address: bigint };
  }

  #addressOf(call: string, handle: bigint, offset: number, bytes: Uint8Array): bigint {
    const { address, info } = this.#mapped(call, handle);
    if (!ArrayBuffer.isView(bytes) || bytes.BYTES_PER_ELEMENT !== 1)
      usage.reject(call, `${show(bytes)} is no Uint8Array`);
    usage.checkRange(call, offset, bytes.length, info.size);
    return address + BigInt(offset);
  }

  /** The failure to give for a request that the driver must not see. */
  #findRefusal(info: MemoryAllocateInfo): DriverFailure | undefined {
    const { features, protectedMemory } = this.#context;
    const { propertyFlags } = this.#profile.types[info.memoryTypeIndex];
    if (propertyFlags & MemoryProperty.Protected && !protectedMemory) return 'FEATURE_NOT_PRESENT';
    if (features.externalMemory && (info.exportHandleTypes ?? 0) & this.external.missingTypes)
      return 'INVALID_EXTERNAL_HANDLE';
    if (this.#live.size >= this.#profile.limits.maxMemoryAllocationCount) return 'TOO_MANY_OBJECTS';
    return usage.exceedsLimits(info, this.#profile) ? 'OUT_OF_DEVICE_MEMORY' : undefined;
  }

  #extensionsOf(info: MemoryAllocateInfo): Struct[] {
    const { features } = this.#context;
    const { dedicatedBuffer: buffer, dedicatedImage: image, exportHandleTypes: handleTypes, priority } = info;
    const chained: Struct[] = [];
    if (features.dedicatedAllocation && (buffer || image))
      chained.push(struct(vk.VkMemoryDedicatedAllocateInfo, { buffer, image }));
    if (features.bufferDeviceAddress && info.deviceAddress) {
      chained.push(struct(vk.VkMemoryAllocateFlagsInfo, { flags: VK.MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT }));
    }
    if (features.externalMemory && handleTypes) chained.push(struct(vk.VkExportMemoryAllocateInfo, { handleTypes }));
    if (features.memoryPriority && priority !== undefined) {
      const priorityInfo = struct(vk.VkMemoryPriorityAllocateInfoEXT);
      priorityInfo.view.setFloat32(priorityInfo.layout.at.priority, priority, true);
      chained.push(priorityInfo);
    }
    return chained;
  }
}

function viewAt(address: bigint, size: number): Uint8Array {
  try {
    return new Uint8Array(koffi.view(address, size));
  } catch (cause) {
    const why = 'this runtime forbids arrays over native memory, as Electron does';
    const advice = 'use copyMemoryToAllocation and copyAllocationToMemory, or allocator.queue';
    throw new AllocatorError('MEMORY_MAP_FAILED', `${why}; ${advice}`, { cause });
  }
}

function refuseMemory(call: string, handle: unknown): never {
  usage.reject(call, `${show(handle)} is no live memory of this device`);
}
