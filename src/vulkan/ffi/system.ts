// The few functions of the operating system that the real device needs.
import koffi from 'koffi';
import { AllocatorError } from '../../events/errors.js';

type Address = bigint | Uint8Array;
let memmove: (target: Address, source: Address, size: number) => void;

const libraries = new Map<string | null, ReturnType<typeof koffi.load>>();

/**
 * A library stays loaded. Koffi unloads one once nothing refers to it, and function addresses do not count. Under Bun
 * that also aborts the process.
 */
export function loadLibrary(path: string | null): ReturnType<typeof koffi.load> {
  const library = libraries.get(path) ?? koffi.load(path);
  libraries.set(path, library);
  return library;
}

/**
 * Must come before any native call on a thread. Koffi makes its call stack when it first loads a library, and crashes
 * on a call through a function pointer before that, which is all that an adopted device would make.
 */
export function prepareNativeCalls(): void {
  if (koffi.sizeof('void *') !== 8) {
    throw new AllocatorError('INITIALIZATION_FAILED', `vkledger/vulkan needs a 64-bit Node, not ${process.arch}.`);
  }
  memmove ??= loadLibrary(process.platform === 'win32' ? 'msvcrt.dll' : null).func(
    'void memmove(void *, void *, size_t)',
  );
}

/** Copies between arrays and native memory, for much less than it costs to make an array over the native side. */
export function moveBytes(target: Address, source: Address, size: number): void {
  if (size > 0) memmove(target, source, size);
}

function loadKernel() {
  const kernel = loadLibrary('kernel32.dll');
  return {
    duplicate: kernel.func('int DuplicateHandle(intptr_t, uint64_t, intptr_t, void *, uint32_t, int, uint32_t)'),
    close: kernel.func('int CloseHandle(uint64_t)'),
  };
}

let kernel: ReturnType<typeof loadKernel> | undefined;

/** A second Windows handle to the same object, or undefined if the system refuses. */
export function duplicateHandle(handle: bigint): bigint | undefined {
  kernel ??= loadKernel();
  const currentProcess = -1;
  const sameAccess = 2;
  const copy = new BigUint64Array(1);
  return kernel.duplicate(currentProcess, handle, currentProcess, copy, 0, 0, sameAccess) ? copy[0] : undefined;
}

export function closeHandle(handle: bigint): void {
  kernel ??= loadKernel();
  kernel.close(handle);
}
