import { joinBytes } from '../../trace/io/byte-source.js';
import type { ByteSource } from '../../trace/trace.js';
import { countUpTo } from '../sorted.js';

/** The pieces of a running program's trace, as one file. Only the piece that is being read is in memory. */
export class GrowingSource implements ByteSource {
  size = 0;
  private readonly pieces: Blob[] = [];
  private readonly starts: number[] = [];
  private current: { readonly index: number; readonly source: ByteSource } | undefined;

  constructor(private readonly sourceOf: (piece: Blob) => ByteSource) {}

  add(piece: Blob): void {
    this.pieces.push(piece);
    this.starts.push(this.size);
    this.size += this.sourceOf(piece).size;
  }

  read(offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size);
    const parts: Uint8Array[] = [];
    for (let at = offset; at < end; at += parts[parts.length - 1].length) {
      const index = countUpTo(this.starts, at) - 1;
      if (this.current?.index !== index) this.current = { index, source: this.sourceOf(this.pieces[index]) };
      parts.push(this.current.source.read(at - this.starts[index], end - at));
    }
    return parts.length === 1 ? parts[0] : joinBytes(parts);
  }

  close(): void {}
}
