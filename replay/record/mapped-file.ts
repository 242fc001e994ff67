import { createRequire } from 'node:module';

/** A part of a file, shared with the kernel: what is stored here reaches the file even if the process is killed. */
export interface MappedFile {
  readonly bytes: Uint8Array;
  /** `bytes` must never be touched afterwards. */
  unmap(): void;
}

type MapFile = (descriptor: number, offset: number, length: number) => MappedFile | undefined;

// The same on Linux, macOS and the BSDs.
const readAndWrite = 3;
const shared = 1;

let map: MapFile | undefined;

function load(): MapFile {
  // On 32-bit systems the width of `off_t` depends on how the C library was built.
  if (process.platform === 'win32' || !process.arch.includes('64')) return () => undefined;
  try {
    const koffi: typeof import('koffi') = createRequire(import.meta.url)('koffi');
    const library = koffi.load(process.platform === 'darwin' ? '/usr/lib/libSystem.B.dylib' : 'libc.so.6');
    const mmap = library.func('void *mmap(void *, size_t, int, int, int, int64_t)');
    const munmap = library.func('int munmap(void *, size_t)');
    return (descriptor, offset, length) => {
      const address: bigint | null = mmap(null, length, readAndWrite, shared, descriptor, offset);
      if (address === null || BigInt.asIntN(64, address) === -1n) return undefined;
      const unmap = () => void munmap(address, length);
      try {
        return { bytes: new Uint8Array(koffi.view(address, length)), unmap };
      } catch {
        // Electron forbids arrays over outside memory.
        unmap();
        return undefined;
      }
    };
  } catch {
    return () => undefined;
  }
}

/** Maps a part of a file, or gives undefined where that cannot be done. koffi is loaded by the first call. */
export function mapFile(descriptor: number, offset: number, length: number): MappedFile | undefined {
  map ??= load();
  return map(descriptor, offset, length);
}
