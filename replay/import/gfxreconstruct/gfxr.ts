import { KiB } from '../../../src/internal.js';
import { viewOf } from '../../trace/io/byte-source.js';
import type { ByteSource } from '../../trace/trace.js';
import { startsWith } from '../reading/chunks.js';

const fileHeaderBytes = 16;
const optionBytes = 8;
const blockHeaderBytes = 12;

/** True for the first bytes of a binary GFXReconstruct capture. */
export function isGfxr(head: Uint8Array): boolean {
  return startsWith(head, 'GFXR') && head[7] === 0;
}

/** Says where a binary capture is cut, or gives undefined. The converter succeeds on a cut file, so we look ourselves. */
export function findCut(source: ByteSource): string | undefined {
  let start = 0;
  let window = viewOf(new Uint8Array(0));
  const word = (offset: number) => {
    if (offset + 4 > start + window.byteLength) {
      start = offset;
      window = viewOf(source.read(offset, 64 * KiB));
    }
    return window.getUint32(offset - start, true);
  };
  let offset = source.size < fileHeaderBytes ? fileHeaderBytes : fileHeaderBytes + word(12) * optionBytes;
  if (offset > source.size) return 'the capture ends inside its header';
  // Each block starts with the 64-bit size of what follows its header.
  while (offset + blockHeaderBytes <= source.size) {
    const end = offset + blockHeaderBytes + word(offset) + word(offset + 4) * 2 ** 32;
    if (end > source.size) break;
    offset = end;
  }
  return offset < source.size ? `the capture ends inside the block at byte ${offset}` : undefined;
}
