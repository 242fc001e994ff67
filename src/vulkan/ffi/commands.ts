import koffi from 'koffi';
import { AllocatorError } from '../../events/errors.js';
import { isInstanceLevel } from './command-levels.js';
import { type Layout, Native, Struct } from './native.js';
import { expectSuccess } from './results.js';
import { VK } from './structs.js';

// As in a 64-bit C program. Koffi also takes a bigint quickest as a pointer, and 0n three times quicker than null.
const handle = 'void *';
const size = 'uint64_t';
const pointer = 'void *';
const word = 'uint32_t';
const result = 'int32_t';

/** The result and the parameters of each command that is looked up on an instance. */
export const instanceSignatures = {
  vkEnumerateInstanceVersion: [result, pointer],
  vkEnumerateInstanceLayerProperties: [result, pointer, pointer],
  vkEnumerateInstanceExtensionProperties: [result, pointer, pointer, pointer],
  vkCreateInstance: [result, pointer, pointer, pointer],
  vkDestroyInstance: ['void', handle, pointer],
  vkCreateDebugUtilsMessengerEXT: [result, handle, pointer, pointer, pointer],
  vkDestroyDebugUtilsMessengerEXT: ['void', handle, handle, pointer],
  vkEnumeratePhysicalDevices: [result, handle, pointer, pointer],
  vkEnumerateDeviceExtensionProperties: [result, handle, pointer, pointer, pointer],
  vkGetPhysicalDeviceProperties: ['void', handle, pointer],
  vkGetPhysicalDeviceProperties2: ['void', handle, pointer],
  vkGetPhysicalDeviceFeatures: ['void', handle, pointer],
  vkGetPhysicalDeviceFeatures2: ['void', handle, pointer],
  vkGetPhysicalDeviceMemoryProperties: ['void', handle, pointer],
  vkGetPhysicalDeviceMemoryProperties2: ['void', handle, pointer],
  vkGetPhysicalDeviceQueueFamilyProperties: ['void', handle, pointer, pointer],
  vkGetPhysicalDeviceFormatProperties: ['void', handle, word, pointer],
  vkGetPhysicalDeviceImageFormatProperties: [result, handle, word, word, word, word, word, pointer],
  vkGetPhysicalDeviceImageFormatProperties2: [result, handle, pointer, pointer],
  vkGetPhysicalDeviceExternalBufferProperties: ['void', handle, pointer, pointer],
  vkCreateDevice: [result, handle, pointer, pointer, pointer],
} as const;

/** The same for the commands that are looked up on a device. */
export const deviceSignatures = {
  vkDestroyDevice: ['void', handle, pointer],
  vkDeviceWaitIdle: [result, handle],
  vkGetDeviceQueue: ['void', handle, word, word, pointer],
  vkAllocateMemory: [result, handle, pointer, pointer, pointer],
  vkFreeMemory: ['void', handle, handle, pointer],
  vkMapMemory: [result, handle, handle, size, size, word, pointer],
  vkUnmapMemory: ['void', handle, handle],
  vkFlushMappedMemoryRanges: [result, handle, word, pointer],
  vkInvalidateMappedMemoryRanges: [result, handle, word, pointer],
  vkGetMemoryFdKHR: [result, handle, pointer, pointer],
  vkGetMemoryWin32HandleKHR: [result, handle, pointer, pointer],
  vkCreateBuffer: [result, handle, pointer, pointer, pointer],
  vkDestroyBuffer: ['void', handle, handle, pointer],
  vkGetBufferMemoryRequirements: ['void', handle, handle, pointer],
  vkGetBufferMemoryRequirements2: ['void', handle, pointer, pointer],
  vkGetDeviceBufferMemoryRequirements: ['void', handle, pointer, pointer],
  vkBindBufferMemory: [result, handle, handle, handle, size],
  vkBindBufferMemory2: [result, handle, word, pointer],
  vkCreateImage: [result, handle, pointer, pointer, pointer],
  vkDestroyImage: ['void', handle, handle, pointer],
  vkGetImageMemoryRequirements: ['void', handle, handle, pointer],
  vkGetImageMemoryRequirements2: ['void', handle, pointer, pointer],
  vkGetDeviceImageMemoryRequirements: ['void', handle, pointer, pointer],
  vkGetImageSubresourceLayout: ['void', handle, handle, pointer, pointer],
  vkBindImageMemory: [result, handle, handle, handle, size],
  vkBindImageMemory2: [result, handle, word, pointer],
  vkCreateCommandPool: [result, handle, pointer, pointer, pointer],
  vkDestroyCommandPool: ['void', handle, handle, pointer],
  vkAllocateCommandBuffers: [result, handle, pointer, pointer],
  vkBeginCommandBuffer: [result, handle, pointer],
  vkEndCommandBuffer: [result, handle],
  vkQueueSubmit: [result, handle, word, pointer, handle],
  vkResetCommandPool: [result, handle, handle, word],
  vkCreateFence: [result, handle, pointer, pointer, pointer],
  vkDestroyFence: ['void', handle, handle, pointer],
  vkResetFences: [result, handle, word, pointer],
  vkWaitForFences: [result, handle, word, pointer, word, size],
  vkQueueWaitIdle: [result, handle],
  vkCmdPipelineBarrier: ['void', handle, word, word, word, word, pointer, word, pointer, word, pointer],
  vkCmdCopyBuffer: ['void', handle, handle, handle, word, pointer],
  vkCmdCopyBufferToImage: ['void', handle, handle, handle, word, word, pointer],
  vkCmdCopyImageToBuffer: ['void', handle, handle, word, handle, word, pointer],
  vkCmdCopyImage: ['void', handle, handle, word, handle, word, word, pointer],
} as const;

const signatures = { ...instanceSignatures, ...deviceSignatures };

export type CommandName = keyof typeof signatures;
/** Pass a struct as its `bytes`, which keeps it alive through the call, or by the `address` of one that is held. */
export type Command = (...parameters: (number | bigint | Uint8Array | null)[]) => number;

// Koffi never frees a type, so each signature is declared once.
const prototypes = new Map<string, ReturnType<typeof koffi.proto>>();

/** The koffi type of a C function. */
export function prototypeOf(signature: readonly string[]): ReturnType<typeof koffi.proto> {
  const key = signature.join();
  const prototype = prototypes.get(key) ?? koffi.proto(signature[0], signature.slice(1));
  prototypes.set(key, prototype);
  return prototype;
}

/** Where function addresses come from: a table, and for what it lacks, its `vkGet…ProcAddr`. */
export type FunctionTable = Readonly<Record<string, bigint | null | undefined>>;

/** The commands of no instance, of an instance, or of an instance and a device. */
export class Commands {
  readonly #bound = new Map<CommandName, Command>();

  constructor(
    readonly table: FunctionTable,
    readonly instance = 0n,
    readonly device = 0n,
  ) {}

  /** The address of any command, taken from the device where it can be, since that skips the loader's dispatch. */
  address(name: string): bigint | undefined {
    if (Object.hasOwn(this.table, name) && this.table[name]) return this.table[name];
    const ofDevice = this.device && !isInstanceLevel(name) ? this.address('vkGetDeviceProcAddr') : undefined;
    // The instance would also answer for an extension that is off.
    return ofDevice
      ? lookUp(ofDevice, this.device, name)
      : lookUp(this.table.vkGetInstanceProcAddr, this.instance, name);
  }

  /** A callable command. One that has not become core in the API version in use is looked up with `KHR` appended. */
  get(name: CommandName, core = true): Command {
    let command = this.#bound.get(name);
    if (command) return command;
    const [wanted, alias] = core ? [name, `${name}KHR`] : [`${name}KHR`, name];
    const address = this.address(wanted) ?? this.table[alias];
    if (!address) {
      const advice = 'Check apiVersion, extensions and features, and any function table.';
      throw new AllocatorError('INITIALIZATION_FAILED', `The Vulkan function ${wanted} was not found. ${advice}`);
    }
    command = koffi.decode(address, prototypeOf(signatures[name])) as Command;
    this.#bound.set(name, command);
    return command;
  }

  /** Runs a command that ends in a count and an array, and gives the array. */
  enumerate<Member extends string>(name: CommandName, layout: Layout<Member>, ...first: Parameters<Command>) {
    const count = new Native(4);
    for (;;) {
      expectSuccess(name, this.get(name)(...first, count.bytes, null) ?? 0);
      const items = new Struct(layout, count.readUint32(0));
      const status = items.count === 0 ? 0 : (this.get(name)(...first, count.bytes, items.bytes) ?? 0);
      expectSuccess(name, status);
      // The list can change between the two calls.
      if (status !== VK.INCOMPLETE && count.readUint32(0) === items.count) return items;
    }
  }
}

function lookUp(getProcAddress: bigint | null | undefined, owner: bigint, name: string): bigint | undefined {
  if (!getProcAddress) return undefined;
  return koffi.decode(getProcAddress, prototypeOf([pointer, handle, 'str']))(owner, name) ?? undefined;
}
