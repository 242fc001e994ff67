import { fstatSync } from 'node:fs';
import { isUint32 } from '../../device/valid-usage.js';
import { AllocatorError, type DriverFailure, invalidArgument } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import { ExternalMemoryHandleType } from '../../events/flags.js';
import { handleTypeExtensions, missingHandleTypes } from '../features.js';
import { Native, struct } from '../ffi/native.js';
import { failureOfResult } from '../ffi/results.js';
import * as vk from '../ffi/structs.js';
import { closeHandle, duplicateHandle } from '../ffi/system.js';
import type { DeviceContext } from './context.js';

const { OpaqueFd, DmaBuf, OpaqueWin32Kmt, D3d11TextureKmt } = ExternalMemoryHandleType;
const windowsTypes = handleTypeExtensions.VK_KHR_external_memory_win32;
/** The rest are global share handles, which nobody owns or closes. */
const ntTypes = windowsTypes & ~(OpaqueWin32Kmt | D3d11TextureKmt);

/** Exports memory as file descriptors and Windows handles, and prepares descriptors for import. */
export class ExternalMemory {
  /** The handle types that this device cannot use. */
  readonly missingTypes: number;
  readonly #context: DeviceContext;
  /** Vulkan gives a memory's NT handle of each type only once, so that one is kept and callers get duplicates. */
  readonly #ntHandles = new Map<bigint, Map<number, bigint>>();
  /** By address. They stay until the device goes, since a pool may still point to one. */
  readonly #imports = new Map<bigint | undefined, { readonly info: Native; spent: boolean }>();

  constructor(context: DeviceContext) {
    this.#context = context;
    this.missingTypes = context.features.externalMemory ? missingHandleTypes(context.extensions) : -1;
  }

  export(memory: bigint, handleType: number): number | bigint | DriverFailure {
    const { commands } = this.#context;
    const isFd = handleType & (OpaqueFd | DmaBuf);
    if (handleType & this.missingTypes) return 'EXTENSION_NOT_PRESENT';
    if (!isFd && !(handleType & windowsTypes)) return 'INVALID_EXTERNAL_HANDLE';
    let handle = this.#ntHandles.get(memory)?.get(handleType);
    if (handle === undefined) {
      const info = struct(isFd ? vk.VkMemoryGetFdInfoKHR : vk.VkMemoryGetWin32HandleInfoKHR, { memory, handleType });
      const output = new Native(8);
      const command = commands.get(isFd ? 'vkGetMemoryFdKHR' : 'vkGetMemoryWin32HandleKHR');
      const failure = failureOfResult(command(commands.device, info.bytes, output.bytes));
      if (failure) return failure;
      if (isFd) return output.view.getInt32(0, true) < 0 ? 'TOO_MANY_OBJECTS' : output.readUint32(0);
      handle = output.readHandle();
    }
    if (!(handleType & ntTypes)) return handle;
    this.#ntHandles.set(memory, (this.#ntHandles.get(memory) ?? new Map()).set(handleType, handle));
    return duplicateHandle(handle) ?? 'TOO_MANY_OBJECTS';
  }

  /** Lets go of what was kept for a memory that is being freed. */
  forget(memory: bigint): void {
    for (const handle of this.#ntHandles.get(memory)?.values() ?? []) closeHandle(handle);
    this.#ntHandles.delete(memory);
  }

  prepareImport(fd: number, handleType: number): bigint {
    if (handleType !== OpaqueFd && handleType !== DmaBuf) {
      throw invalidArgument('importFdInfo', `handleType must be OpaqueFd or DmaBuf, not ${show(handleType)}`);
    }
    if (handleType & this.missingTypes) {
      throw new AllocatorError(
        'EXTENSION_NOT_PRESENT',
        `importFdInfo: the device cannot import handle type ${handleType}.`,
      );
    }
    if (!isOpen(fd)) throw invalidArgument('importFdInfo', `${show(fd)} is no open file descriptor`);
    const info = struct(vk.VkImportMemoryFdInfoKHR, { handleType, fd });
    this.#imports.set(info.address, { info, spent: false });
    return info.address;
  }

  /** The import that `prepareImport` put at this address. A spent one's descriptor belongs to the driver. */
  importAt(address: bigint | undefined): { spent: boolean } | undefined {
    return this.#imports.get(address);
  }
}

function isOpen(fd: number): boolean {
  try {
    return isUint32(fd) && fstatSync(fd) !== undefined;
  } catch {
    return false;
  }
}
