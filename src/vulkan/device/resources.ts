import type {
  BufferCreateInfo,
  ImageCreateInfo,
  MemoryAllocateInfo,
  ResourceRequirements,
} from '../../device/device.js';
import { findChainProblem, findPlacementProblem, isHandle, reject, sparseFlags } from '../../device/valid-usage.js';
import type { DriverFailure } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { ImageCreate } from '../../events/flags.js';
import type { Command } from '../ffi/commands.js';
import { chain, type Layout, Native, type Struct, struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import type { DeviceContext } from './context.js';
import { KnownRequirements } from './known-requirements.js';
import type { VulkanMemories } from './memories.js';
import { Tombstones } from './tombstones.js';

/** Turns the description of a buffer or an image into Vulkan's struct. */
export interface CreateInfoWriter<Info> {
  readonly kind: 'Buffer' | 'Image';
  /** The struct that `write` fills in. */
  readonly struct: Native;
  /** Throws for a description that no GPU accepts, and gives the failure for one that this GPU does not. */
  write(call: string, info: Info): DriverFailure | undefined;
}

const layouts: Record<'Buffer' | 'Image', Record<'query' | 'predict' | 'bind', Layout>> = {
  Buffer: {
    query: vk.VkBufferMemoryRequirementsInfo2,
    predict: vk.VkDeviceBufferMemoryRequirements,
    bind: vk.VkBindBufferMemoryInfo,
  },
  Image: {
    query: vk.VkImageMemoryRequirementsInfo2,
    predict: vk.VkDeviceImageMemoryRequirements,
    bind: vk.VkBindImageMemoryInfo,
  },
};

const answerAt = vk.VkMemoryRequirements2.at;
const sizeAt = answerAt['memoryRequirements.size'];
const alignmentAt = answerAt['memoryRequirements.alignment'];
const typeBitsAt = answerAt['memoryRequirements.memoryTypeBits'];
const { prefersDedicatedAllocation: prefersAt, requiresDedicatedAllocation: requiresAt } =
  vk.VkMemoryDedicatedRequirements.at;
// The image's struct has its handle at the same place.
const queriedAt = vk.VkBufferMemoryRequirementsInfo2.at.buffer;

/** The buffers or the images of a device. Every struct on the way from create to destroy is made beforehand. */
export class VulkanResources<Info extends BufferCreateInfo | ImageCreateInfo> {
  readonly #context: DeviceContext;
  readonly #memories: VulkanMemories;
  readonly #writer: CreateInfoWriter<Info>;
  readonly #device: bigint;
  readonly #noun: 'buffer' | 'image';
  readonly #calls: Readonly<Record<'create' | 'destroy' | 'query' | 'predict' | 'bind', string>>;
  readonly #create: Command;
  readonly #destroy: Command;
  readonly #query: Command;
  readonly #bind: Command;
  readonly #output = new Native(8);
  readonly #question: Struct;
  readonly #dedication = struct(vk.VkMemoryDedicatedRequirements);
  readonly #answer = struct(vk.VkMemoryRequirements2);
  /** The create flags of the few resources that are not bound in one piece. */
  readonly #piecewise = new Map<bigint, number>();
  #destroyed: Tombstones | undefined = new Tombstones();
  readonly #known = new KnownRequirements();
  /** The live resource that was made or asked about last, or 0n. Its answer spares the bind that follows a query. */
  #latest = 0n;
  #latestAnswer: ResourceRequirements | undefined = undefined;

  constructor(context: DeviceContext, memories: VulkanMemories, writer: CreateInfoWriter<Info>) {
    const { commands, features, physical } = context;
    const { kind } = writer;
    this.#context = context;
    this.#memories = memories;
    this.#writer = writer;
    this.#device = commands.device;
    this.#noun = kind === 'Buffer' ? 'buffer' : 'image';
    this.#calls = {
      create: `create${kind}`,
      destroy: `destroy${kind}`,
      query: `get${kind}MemoryRequirements`,
      predict: `getDevice${kind}MemoryRequirements`,
      bind: `bind${kind}Memory`,
    };
    this.#create = commands.get(`vkCreate${kind}`);
    this.#destroy = commands.get(`vkDestroy${kind}`);
    this.#bind = commands.get(`vkBind${kind}Memory`);
    this.#query = features.dedicatedAllocation
      ? commands.get(`vkGet${kind}MemoryRequirements2`, physical.minor >= 1)
      : commands.get(`vkGet${kind}MemoryRequirements`);
    this.#question = struct(layouts[kind].query);
    if (features.dedicatedAllocation) chain(this.#answer, [this.#dedication]);
  }

  /** From now on the program may make resources itself, and the driver may give those the handles of dead ones. */
  expectForeign(): void {
    this.#destroyed = undefined;
  }

  create(info: Info, call = this.#calls.create): bigint | DriverFailure {
    const failure =
      this.#writer.write(call, info) ??
      failureOfResult(
        this.#create(this.#device, this.#writer.struct.address, this.#context.allocator, this.#output.address),
      );
    if (failure !== undefined) return failure;
    const handle = this.#output.readHandle();
    this.#latest = handle;
    this.#latestAnswer = undefined;
    this.#destroyed?.delete(handle);
    const piecewise = info.flags === undefined ? 0 : this.#piecewiseFlags(info);
    if (piecewise) this.#piecewise.set(handle, piecewise);
    else if (this.#piecewise.size > 0) this.#piecewise.delete(handle);
    return handle;
  }

  destroy(handle: bigint): void {
    if (!isHandle(handle) || this.#destroyed?.add(handle) === false) this.check(this.#calls.destroy, handle);
    this.#latest = 0n;
    this.#latestAnswer = undefined;
    if (this.#piecewise.size > 0) this.#piecewise.delete(handle);
    this.#destroy(this.#device, handle, this.#context.allocator);
  }

  /** `madeFrom` is the description of a buffer that has just been made. */
  requirementsOf(handle: bigint, madeFrom?: BufferCreateInfo): ResourceRequirements {
    const known =
      madeFrom !== undefined && handle === this.#latest && handle !== 0n ? this.#known.get(madeFrom) : undefined;
    const answer = known ?? this.#ask(handle, madeFrom);
    this.#latestAnswer = answer;
    // A copy, which the caller may change.
    const { size, alignment, memoryTypeBits, prefersDedicatedAllocation, requiresDedicatedAllocation } = answer;
    return { size, alignment, memoryTypeBits, prefersDedicatedAllocation, requiresDedicatedAllocation };
  }

  #ask(handle: bigint, madeFrom: BufferCreateInfo | undefined): ResourceRequirements {
    this.check(this.#calls.query, handle);
    if (this.#flagsOf(handle) & ImageCreate.Disjoint) {
      reject(
        this.#calls.query,
        'a disjoint image has requirements for each plane: query those, and use allocateMemory',
      );
    }
    this.#question.writeHandle(queriedAt, handle);
    if (this.#context.features.dedicatedAllocation) {
      this.#query(this.#device, this.#question.address, this.#answer.address);
    } else {
      this.#query(this.#device, handle, this.#answer.address + BigInt(sizeAt));
    }
    const answer = this.#readAnswer();
    if (madeFrom !== undefined && handle === this.#latest) this.#known.set(madeFrom, answer);
    this.#latest = handle;
    return answer;
  }

  /** The requirements that a resource would have. */
  predict(info: Info): ResourceRequirements | DriverFailure {
    const { commands, features, physical } = this.#context;
    const { kind } = this.#writer;
    // Some chained structs are forbidden in the maintenance4 query, so a chain takes the long way.
    if (features.maintenance4 && !info.pNext && !this.#piecewiseFlags(info)) {
      const failure = this.#writer.write(this.#calls.predict, info);
      if (failure) return failure;
      const question = struct(layouts[kind].predict, { pCreateInfo: this.#writer.struct });
      commands.get(`vkGetDevice${kind}MemoryRequirements`, physical.minor >= 3)(
        this.#device,
        question.bytes,
        this.#answer.address,
      );
      return this.#readAnswer();
    }
    const handle = this.create(info, this.#calls.predict);
    if (typeof handle === 'string') return handle;
    try {
      return this.requirementsOf(handle);
    } finally {
      this.destroy(handle);
    }
  }

  /** Throws unless memory of this size may be dedicated to the resource. */
  checkDedication(handle: bigint, size: number): void {
    const needed = this.requirementsOf(handle).size;
    if (this.#flagsOf(handle)) reject('allocateMemory', `a sparse ${this.#noun} cannot have dedicated memory`);
    if (size !== needed)
      reject('allocateMemory', `dedicated memory must have its ${this.#noun}'s size, ${needed}, not ${size}`);
  }

  bind(handle: bigint, memory: bigint, offset: number, pNext: bigint | null | undefined): DriverFailure | undefined {
    const isChained = pNext !== undefined && pNext !== null && pNext !== 0n;
    const problem = findChainProblem(pNext) ?? this.#findBindProblem(handle, memory, offset, isChained);
    if (problem !== undefined) reject(this.#calls.bind, problem);
    if (isChained) return this.#bindChained(handle, memory, offset, pNext);
    return failureOfResult(this.#bind(this.#device, handle, memory, offset));
  }

  #bindChained(handle: bigint, memory: bigint, offset: number, pNext: bigint): DriverFailure | undefined {
    const { commands, features, physical } = this.#context;
    const { kind } = this.#writer;
    if (!features.bindMemory2) return 'EXTENSION_NOT_PRESENT';
    const info = struct(layouts[kind].bind, {
      pNext,
      [this.#noun]: handle,
      memory,
      memoryOffset: offset,
    });
    return failureOfResult(commands.get(`vkBind${kind}Memory2`, physical.minor >= 1)(this.#device, 1, info.bytes));
  }

  #findBindProblem(handle: bigint, memory: bigint, offset: number, chained: boolean): string | undefined {
    const { features } = this.#context;
    const { info } = this.#memories.find(this.#calls.bind, memory);
    if (this.#piecewise.size > 0 && this.#flagsOf(handle) & sparseFlags)
      return `a sparse ${this.#noun} is bound through a queue`;
    const known = this.#latestAnswer;
    if (known !== undefined && handle === this.#latest) {
      if (findPlacementProblem(this.#noun, handle, known, info, offset, features) === undefined) return undefined;
    }
    return this.#findProblemAnew(handle, info, offset, chained);
  }

  #findProblemAnew(handle: bigint, info: MemoryAllocateInfo, offset: number, chained: boolean): string | undefined {
    this.check(this.#calls.bind, handle);
    // The chain may name one plane of a disjoint image, and such an image must not be asked about as a whole.
    const requirements = chained && this.#noun === 'image' ? anyPlace : this.requirementsOf(handle);
    return findPlacementProblem(this.#noun, handle, requirements, info, offset, this.#context.features);
  }

  /** Throws for what is no handle, or is known to be dead. */
  check(call: string, handle: bigint): void {
    if (!isHandle(handle)) reject(call, `the ${this.#noun} must be a Vulkan handle as a bigint, not ${show(handle)}`);
    if (this.#destroyed?.has(handle)) reject(call, `${show(handle)} is no live ${this.#noun}: it has been destroyed`);
  }

  #piecewiseFlags({ flags = 0 }: Info): number {
    return flags & (this.#noun === 'image' ? sparseFlags | ImageCreate.Disjoint : sparseFlags);
  }

  #flagsOf(handle: bigint): number {
    return this.#piecewise.size === 0 ? 0 : (this.#piecewise.get(handle) ?? 0);
  }

  #readAnswer(): ResourceRequirements {
    return {
      size: this.#answer.readSize(sizeAt),
      alignment: this.#answer.readSize(alignmentAt),
      memoryTypeBits: this.#answer.readUint32(typeBitsAt),
      prefersDedicatedAllocation: this.#dedication.readUint32(prefersAt) !== 0,
      requiresDedicatedAllocation: this.#dedication.readUint32(requiresAt) !== 0,
    };
  }
}

const anyPlace: ResourceRequirements = {
  size: 1,
  alignment: 1,
  memoryTypeBits: 0xffffffff,
  prefersDedicatedAllocation: false,
  requiresDedicatedAllocation: false,
};
