import { formatBytes, GiB } from '../../src/internal.js';
import { bytesSource, joinBytes } from '../trace/io/byte-source.js';
import { invalidFile } from '../trace/limits.js';
import type { ByteSource } from '../trace/trace.js';
import type { OpenOptions, TraceInput } from './format.js';
import { type ChunkReader, isGzip, readChunks } from './reading/chunks.js';
import { LineReader } from './reading/lines.js';

const maxUnpackedBytes = GiB;
const lettersNote = 'Some letters are not UTF-8, and show as \ufffd in names. Save the file as UTF-8 to keep them.';

/** Offers a file to a format, and keeps what the walks over it find wrong with its gzip data or its letters. */
export class FileInput implements TraceInput {
  readonly gpu: number | undefined;
  #unpacked: ByteSource | undefined;
  #faulty: ChunkReader | undefined;
  #lines: LineReader | undefined;
  #lostLetters = false;

  constructor(
    private readonly file: ByteSource,
    options: OpenOptions,
  ) {
    this.gpu = options.gpu;
  }

  get source(): ByteSource {
    this.#unpacked ??= isGzip(this.file) ? this.#unpack() : this.file;
    return this.#unpacked;
  }

  /** A walk that stopped early, if one has. */
  get faulty(): ChunkReader | undefined {
    return this.#faulty;
  }

  /** What the walks so far have lost. */
  get notes(): string[] {
    return this.#lostLetters || this.#lines?.lostLetters ? [lettersNote] : [];
  }

  chunks(): ChunkReader {
    return readChunks(this.file, (reader) => {
      this.#faulty = reader;
    });
  }

  lines(): LineReader {
    this.#lostLetters ||= this.#lines?.lostLetters === true;
    this.#lines = new LineReader(this.file, this.chunks());
    return this.#lines;
  }

  #unpack(): ByteSource {
    const reader = this.chunks();
    const chunks: Uint8Array[] = [];
    let size = 0;
    for (let chunk = reader.next(); chunk; chunk = reader.next()) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > maxUnpackedBytes) {
        throw invalidFile(`This gzipped trace is past the limit of ${formatBytes(maxUnpackedBytes)}. Unpack it first.`);
      }
    }
    return bytesSource(joinBytes(chunks));
  }
}
