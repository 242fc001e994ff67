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
/** Small slices bound what one of them can inflate to. */
const sliceBytes = 16 * KiB;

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
  /** Of the present member. Files that were joined, or appended to, have several. */
  #memberBytes = 0;
  #checksum = 0;
  #mismatch = false;
  #ended = false;

  constructor(
    private readonly source: ByteSource,
    private readonly onDamage?: (reader: ChunkReader) => void,
  ) {
    this.#input = new PlainChunks(source, sliceBytes);
    this.#gunzip = new Gunzip((chunk) => {
      if (chunk.length === 0) return;
      this.#inflated += chunk.length;
      this.#memberBytes += chunk.length;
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
    } catch {
      this.#ended = true;
      if (!this.#endsInPadding(offset)) this.#stop(true, offset);
    }
    if (slice === undefined) this.#finish(offset);
    if (this.damage !== undefined) this.onDamage?.(this);
    if (this.#mismatch) throw invalidFile(`The gzip data before byte ${offset} does not match its checksum.`);
    if (this.#inflated > inflationAllowance + offset * maxInflation) {
      throw invalidFile(
        `The first ${offset} bytes of gzip data inflate to ${formatBytes(this.#inflated)}, past the limit of ` +
          `${maxInflation} times their size. If the file is genuine, unpack it first.`,
      );
    }
  }

  /** fflate does not tell whether the data came to its end, so the file's last bytes must. */
  #finish(size: number): void {
    this.#ended = true;
    if (this.#trailerMatches(size) || this.#endsInPadding(size)) return;
    // A spoilt file still ends in about the right length, and a cut one in bytes that could be anything.
    const lengthError = Math.abs(this.#word(size - 4) - (this.#memberBytes % 2 ** 32));
    this.#mismatch = lengthError === 0 && this.#memberBytes > 0;
    this.#stop(lengthError < 64 * KiB && !this.#endsInsideTrailer(size), size);
  }

  #stop(damaged: boolean, offset: number): void {
    this.damaged = damaged;
    this.damage = `the gzip data is ${damaged ? 'damaged before' : 'cut off at'} byte ${offset}`;
  }

  /** What must follow the data that has been inflated, with one character for each byte. */
  #trailer(): string {
    const trailer = new Uint8Array(8);
    viewOf(trailer).setUint32(0, this.#checksum, true);
    viewOf(trailer).setUint32(4, this.#memberBytes, true);
    return String.fromCharCode(...trailer);
  }

  /** One byte would match by chance too often to vouch for the data. */
  #endsInsideTrailer(size: number): boolean {
    const end = String.fromCharCode(...this.source.read(Math.max(0, size - 7), 7));
    return [2, 3, 4, 5, 6, 7].some((length) => end.endsWith(this.#trailer().slice(0, length)));
  }

  /** True if the trailer lies shortly before `offset`, and only zeros or line ends follow it, as `dd` or `echo` add. */
  #endsInPadding(offset: number): boolean {
    const rest = this.source.read(Math.max(0, offset - 2 * sliceBytes), 3 * sliceBytes);
    const text = String.fromCharCode(...rest);
    const at = text.lastIndexOf(this.#trailer());
    return rest.length < 3 * sliceBytes && at >= 0 && /^[\0\r\n]*$/.test(text.slice(at + 8));
  }

  #endMember(end: number): void {
    if (!this.#trailerMatches(end)) this.#mismatch = true;
    this.#checksum = this.#memberBytes = 0;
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
