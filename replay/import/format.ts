import type { ByteSource, Trace, TraceOrigin } from '../trace/trace.js';
import type { ChunkReader } from './reading/chunks.js';
import type { LineReader } from './reading/lines.js';

/** How to open a file. */
export interface OpenOptions {
  /** Picks one GPU of a file that has several, by the file's own number for it. */
  readonly gpu?: number;
}

/** A file as it is offered to a format, with gzip undone. Damage to the gzip data is reported for the format. */
export interface TraceInput extends OpenOptions {
  /** For reading out of order. A gzipped file is unpacked into memory when this is first used. */
  readonly source: ByteSource;
  /** Starts a walk over the bytes. */
  chunks(): ChunkReader;
  /** Starts a walk over the lines. */
  lines(): LineReader;
}

/** A kind of file that we read. To add one, write this and list it in `formats.ts`. */
export interface TraceFormat {
  /** What the headers of its traces say. */
  readonly origin: TraceOrigin;
  /** What help and reports call such a file, without an article. */
  readonly name: string;
  /** It honours `gpu`. Any other format has only GPU 0. */
  readonly picksGpu?: boolean;
  /** True if a file that starts with these bytes is of this format. All formats are asked this first. */
  recognisesBytes?(head: Uint8Array): boolean;
  /** True if this line shows that the file is of this format. Lines are offered from the first on. */
  recognisesLine?(line: string): boolean;
  /** Where other files could have such a line too: true for one, the same or a later, that settles it. */
  confirmsLine?(line: string): boolean;
  /** The caller closes the input. */
  read(input: TraceInput): Trace;
}
