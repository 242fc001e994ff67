// What is read of a binary capture itself, since the converter does not tell it.
import { KiB } from '../../../src/internal.js';
import { viewOf } from '../../trace/io/byte-source.js';
import type { ByteSource } from '../../trace/trace.js';
import type { EarlyEnd } from '../amended.js';
import { startsWith } from '../reading/chunks.js';
import type { CapturedCall } from './calls.js';

const fileHeaderBytes = 16;
const optionBytes = 8;
const blockHeaderBytes = 12;
const commandBlock = 3;
const [propertiesCommand, memoryCommand] = [11, 12];

/** True for the first bytes of a binary GFXReconstruct capture. */
export function isGfxr(head: Uint8Array): boolean {
  return startsWith(head, 'GFXR') && head[7] === 0;
}

/** What a walk over a capture's blocks finds. */
export interface GfxrFacts {
  /** Where its blocks stop early. The converter succeeds on such a file. */
  readonly end: EarlyEnd;
  /** The commands that describe GPUs, as converters from 1.0.5 on write them. A trimmed capture has nothing else. */
  readonly gpuCommands: readonly CapturedCall[];
}

/** Both commands begin with their type, a thread and a physical device. */
function readGpuCommand(bytes: Uint8Array): CapturedCall | undefined {
  if (bytes.length < 28) return undefined;
  const view = viewOf(bytes);
  const word = (at: number) => view.getUint32(at, true);
  const long = (at: number) => word(at) + word(at + 4) * 2 ** 32;
  const command = (name: string, args: object) => ({
    name,
    args: { physical_device_id: long(12), ...args },
    error: undefined,
    index: undefined,
  });
  if (view.getUint16(0, true) === propertiesCommand && bytes.length >= 60) {
    const name = new TextDecoder().decode(bytes.subarray(60, 60 + word(56)));
    return command('SetDevicePropertiesCommand', { api_version: word(20), device_type: word(36), device_name: name });
  }
  const [typeCount, heapCount] = [word(20), word(24)];
  const heapsAt = 28 + 8 * typeCount;
  if (view.getUint16(0, true) !== memoryCommand || bytes.length !== heapsAt + 12 * heapCount) return undefined;
  return command('SetDeviceMemoryPropertiesCommand', {
    memory_types: Array.from({ length: typeCount }, (_, type) => ({
      propertyFlags: word(28 + 8 * type),
      heapIndex: word(32 + 8 * type),
    })),
    memory_heaps: Array.from({ length: heapCount }, (_, heap) => ({
      size: long(heapsAt + 12 * heap),
      flags: word(heapsAt + 12 * heap + 8),
    })),
  });
}

/** Walks the blocks of a binary capture. */
export function inspectGfxr(source: ByteSource): GfxrFacts {
  let start = 0;
  let window = viewOf(new Uint8Array(0));
  const word = (offset: number) => {
    if (offset + 4 > start + window.byteLength) {
      start = offset;
      window = viewOf(source.read(offset, 64 * KiB));
    }
    return window.getUint32(offset - start, true);
  };
  const gpuCommands: CapturedCall[] = [];
  let offset = source.size < fileHeaderBytes ? fileHeaderBytes : fileHeaderBytes + word(12) * optionBytes;
  if (offset > source.size) return { end: { damage: 'the capture ends inside its header' }, gpuCommands };
  // Each block starts with the 64-bit size of what follows its header, and its type.
  while (offset + blockHeaderBytes <= source.size) {
    const [content, size] = [offset + blockHeaderBytes, word(offset) + word(offset + 4) * 2 ** 32];
    // A type is a small number, whose top bit means compressed.
    if (size >= 2 ** 40 || (word(offset + 8) & 0x7fffff00) !== 0) {
      return { end: { damage: `no block starts at byte ${offset} of the capture`, damaged: true }, gpuCommands };
    }
    if (content + size > source.size) break;
    if (
      word(offset + 8) === commandBlock &&
      size >= 4 &&
      size < KiB &&
      [propertiesCommand, memoryCommand].includes(word(content) & 0xffff)
    ) {
      const command = readGpuCommand(source.read(content, size));
      if (command) gpuCommands.push(command);
    }
    offset = content + size;
  }
  const end = offset < source.size ? { damage: `the capture ends inside the block at byte ${offset}` } : {};
  return { end, gpuCommands };
}
