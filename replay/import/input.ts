import { formatBytes, GiB } from '../../src/internal.js';
import { bytesSource, joinBytes } from '../trace/io/byte-source.js';
import { invalidFile } from '../trace/limits.js';
import type { ByteSource } from '../trace/trace.js';
import type { OpenOptions, TraceInput } from './format.js';
import { type ChunkReader, isGzip, readChunks } from './reading/chunks.js';
import { LineReader } from './reading/lines.js';

const maxUnpackedBytes = GiB;

/** Offers a file to a format, and keeps what the walks over it find wrong with its gzip data. */
export class FileInput implements TraceInput {
  readonly gpu: number | undefined;
  #unpacked: ByteSource | undefined;
  #faulty: ChunkReader | undefined;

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

  chunks(): ChunkReader {
    return readChunks(this.file, (reader) => {
      this.#faulty = reader;
    });
  }

  lines(): LineReader {
    return new LineReader(this.file, this.chunks());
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
