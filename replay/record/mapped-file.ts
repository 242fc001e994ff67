import { createRequire } from 'node:module';

/** A part of a file, shared with the kernel: what is stored here reaches the file even if the process is killed. */
export interface MappedFile {
  readonly bytes: Uint8Array;
  /** `bytes` must never be touched afterwards. */
  unmap(): void;
}

type Koffi = typeof import('koffi');
type MapFile = (descriptor: number, offset: number, length: number) => MappedFile | undefined;

/** A system's own calls. `map` gives null if it fails. */
interface Mapper {
  map(descriptor: number, offset: number, length: number): bigint | null;
  unmap(address: bigint, length: number): void;
}

/** Bun aborts the process when it collects a library that koffi has loaded. */
const libraries: unknown[] = [];

function loadLibrary(koffi: Koffi, path: string): ReturnType<Koffi['load']> {
  const library = koffi.load(path);
  libraries.push(library);
  return library;
}

function posixMapper(koffi: Koffi): Mapper {
  // The same on Linux, macOS and the BSDs.
  const [readAndWrite, shared] = [3, 1];
  const library = loadLibrary(koffi, process.platform === 'darwin' ? '/usr/lib/libSystem.B.dylib' : 'libc.so.6');
  const mmap = library.func('void *mmap(void *, size_t, int, int, int, int64_t)');
  return {
    map(descriptor, offset, length) {
      const address: bigint | null = mmap(null, length, readAndWrite, shared, descriptor, offset);
      return address !== null && BigInt.asIntN(64, address) === -1n ? null : address;
    },
    unmap: library.func('int munmap(void *, size_t)'),
  };
}

function windowsMapper(koffi: Koffi): Mapper {
  const [pageReadWrite, fileMapWrite] = [4, 2];
  // Descriptors belong to the C library that is linked into Node, so only Node can tell the handle of one.
  const handleOf = loadLibrary(koffi, process.execPath).func('void *uv_get_osfhandle(int)');
  const kernel = loadLibrary(koffi, 'kernel32.dll');
  const createMapping = kernel.func('void *CreateFileMappingW(void *, void *, uint32_t, uint32_t, uint32_t, void *)');
  const mapView = kernel.func('void *MapViewOfFile(void *, uint32_t, uint32_t, uint32_t, size_t)');
  const unmapView = kernel.func('int UnmapViewOfFile(void *)');
  const closeHandle = kernel.func('int CloseHandle(void *)');
  return {
    map(descriptor, offset, length) {
      const mapping = createMapping(handleOf(descriptor), null, pageReadWrite, 0, 0, null);
      if (mapping === null) return null;
      const address = mapView(mapping, fileMapWrite, Math.floor(offset / 2 ** 32), offset % 2 ** 32, length);
      // The view keeps the mapping alive.
      closeHandle(mapping);
      return address;
    },
    unmap: (address) => unmapView(address),
  };
}

function load(): MapFile {
  // On 32-bit systems the width of `off_t` depends on how the C library was built.
  if (!process.arch.includes('64')) return () => undefined;
  try {
    const koffi: Koffi = createRequire(import.meta.url)('koffi');
    const mapper = process.platform === 'win32' ? windowsMapper(koffi) : posixMapper(koffi);
    return (descriptor, offset, length) => {
      const address = mapper.map(descriptor, offset, length);
      if (address === null) return undefined;
      const unmap = () => void mapper.unmap(address, length);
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

let map: MapFile | undefined;

/** Maps a part of a file, or gives undefined where that cannot be done. koffi is loaded by the first call. */
export function mapFile(descriptor: number, offset: number, length: number): MappedFile | undefined {
  map ??= load();
  return map(descriptor, offset, length);
}
