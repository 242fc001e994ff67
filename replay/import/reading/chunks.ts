import { Gunzip } from 'fflate';
import { formatBytes, KiB, MiB } from '../../../src/internal.js';
import { viewOf } from '../../trace/io/byte-source.js';
import { checksum } from '../../trace/io/checksum.js';
import { invalidFile } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';

/** A file's bytes from its start, with gzip undone. */
export interface ChunkReader {
  /** The next bytes, never empty; undefined at the end. */
  next(): Uint8Array | undefined;
  /** From 0 to 1. */
  readonly progress: number;
  /** Known at the end: why the compressed data stopped early. */
  readonly damage: string | undefined;
  /** It is spoilt, and not merely cut. */
  readonly damaged: boolean;
}

/** Real traces inflate to 10 to 50 times their size, and deflate can reach about 1,030. */
const maxInflation = 500;
const inflationAllowance = 32 * MiB;

/** True if the source starts with gzip's signature. */
export function isGzip(source: ByteSource): boolean {
  return startsWith(source.read(0, 2), '\x1f\x8b');
}

/** Starts a walk over the source. `onDamage` is told if it stops early. */
export function readChunks(source: ByteSource, onDamage?: (reader: ChunkReader) => void): ChunkReader {
  return isGzip(source) ? new GzipChunks(source, onDamage) : new PlainChunks(source, 256 * KiB);
}

class PlainChunks implements ChunkReader {
  readonly damage = undefined;
  readonly damaged = false;
  offset = 0;

  constructor(
    private readonly source: ByteSource,
    private readonly length: number,
  ) {}

  get progress(): number {
    return Math.min(1, this.offset / Math.max(1, this.source.sizeSoFar ?? this.source.size));
  }

  next(): Uint8Array | undefined {
    const chunk = this.source.read(this.offset, this.length);
    this.offset += chunk.length;
    return chunk.length > 0 ? chunk : undefined;
  }
}

class GzipChunks implements ChunkReader {
  damage: string | undefined;
  damaged = false;
  readonly #input: PlainChunks;
  readonly #gunzip: Gunzip;
  readonly #ready: Uint8Array[] = [];
  #inflated = 0;
  #checksum = 0;
  #mismatch = false;
  #ended = false;

  constructor(
    private readonly source: ByteSource,
    private readonly onDamage?: (reader: ChunkReader) => void,
  ) {
    // Small slices bound what one of them can inflate to.
    this.#input = new PlainChunks(source, 16 * KiB);
    this.#gunzip = new Gunzip((chunk) => {
      if (chunk.length === 0) return;
      this.#inflated += chunk.length;
      this.#checksum = checksum.crc32(chunk, this.#checksum);
      this.#ready.push(chunk);
    });
    this.#gunzip.onmember = (offset) => this.#endMember(offset);
  }

  get progress(): number {
    return this.#input.progress;
  }

  next(): Uint8Array | undefined {
    while (this.#ready.length === 0 && !this.#ended) this.#inflateSlice();
    return this.#ready.shift();
  }

  #inflateSlice(): void {
    const slice = this.#input.next();
    const { offset } = this.#input;
    try {
      if (slice) this.#gunzip.push(slice);
      else this.#finish();
    } catch {
      // Damage can make whole data seem to go on. The file then still ends in about the right length.
      this.damaged = slice !== undefined || Math.abs(this.#word(this.source.size - 4) - this.#inflated) < 64 * KiB;
      this.damage = `the gzip data is ${this.damaged ? 'damaged before' : 'cut off at'} byte ${offset}`;
      this.#ended = true;
    }
    if (this.damage !== undefined) this.onDamage?.(this);
    if (this.#mismatch) throw invalidFile(`The gzip data before byte ${offset} does not match its checksum.`);
    if (this.#inflated > inflationAllowance + offset * maxInflation) {
      throw invalidFile(
        `The first ${offset} bytes of gzip data inflate to ${formatBytes(this.#inflated)}, past the limit of ` +
          `${maxInflation} times their size. If the file is genuine, unpack it first.`,
      );
    }
  }

  #finish(): void {
    this.#ended = true;
    if (this.#trailerMatches(this.source.size)) return;
    this.#gunzip.push(new Uint8Array(0), true);
    // The data is whole. A trailer that was cut into has another length field; else the checksum is what differs.
    this.#mismatch = this.#word(this.source.size - 4) === this.#inflated % 2 ** 32;
    this.damaged = !this.#endsInsideTrailer();
    this.damage = `the gzip data is ${this.damaged ? 'damaged before' : 'cut off at'} byte ${this.source.size}`;
  }

  /** One byte would match by chance too often to vouch for the data. */
  #endsInsideTrailer(): boolean {
    const trailer = new Uint8Array(8);
    viewOf(trailer).setUint32(0, this.#checksum, true);
    viewOf(trailer).setUint32(4, this.#inflated, true);
    const end = this.source.read(Math.max(0, this.source.size - 7), 7);
    return [2, 3, 4, 5, 6, 7].some((length) => end.subarray(-length).every((byte, index) => byte === trailer[index]));
  }

  #endMember(end: number): void {
    if (!this.#trailerMatches(end)) this.#mismatch = true;
    this.#checksum = 0;
  }

  // fflate leaves gzip's checksum unchecked, and a flipped bit would go by as another size or offset.
  #trailerMatches(end: number): boolean {
    return end >= 18 && this.#word(end - 8) === this.#checksum;
  }

  #word(offset: number): number {
    return this.source.read(Math.max(0, offset), 4).reduceRight((word, byte) => word * 256 + byte, 0);
  }
}

/** True if `bytes` begins with `signature`, which has one character for each byte. */
export function startsWith(bytes: Uint8Array, signature: string): boolean {
  return String.fromCharCode(...bytes.subarray(0, signature.length)) === signature;
}
