import { getBOMEncoding } from '@exodus/bytes/encoding-browser.js';
import { invalidFile, limits } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import { type ChunkReader, readChunks } from './chunks.js';

/** Half of each character, in UTF-16 with no byte order mark. Longer runs are a file's lost bytes, and stay. */
const loneZeros = /(?<!\0)\0(?!\0)/g;

/** The lines of a text file, gzipped or not, with any line end. It is UTF-8, unless a byte order mark says otherwise. */
export class LineReader {
  /** Of the line just given, from 1. */
  number = 0;
  /** The line just given is the last, and has no line end. */
  unterminated = false;
  /** Some bytes so far were no letters in the file's encoding, and have become U+FFFD. */
  lostLetters = false;
  readonly #source: ByteSource;
  readonly #chunks: ChunkReader;
  #decoder: TextDecoder | undefined;
  #lines: string[] = [];
  #given = 0;
  #partial = '';
  #heldReturns = '';

  constructor(source: ByteSource, chunks = readChunks(source)) {
    this.#source = source;
    this.#chunks = chunks;
  }

  /** Another walk over the same file, from its start. */
  again(): LineReader {
    return new LineReader(this.#source);
  }

  /** From 0 to 1. */
  get progress(): number {
    return this.#chunks.progress;
  }

  /** Known at the end: why the compressed data stopped early. */
  get damage(): string | undefined {
    return this.#chunks.damage;
  }

  /** The next line without its line end; undefined after the last. */
  next(): string | undefined {
    while (this.#given === this.#lines.length) {
      if (!this.#refill()) return undefined;
    }
    this.number++;
    const line = this.#lines[this.#given++];
    // Files that were joined have a byte order mark in the middle.
    return line.charCodeAt(0) === 0xfeff ? line.slice(1) : line;
  }

  #refill(): boolean {
    const chunk = this.#chunks.next();
    this.#given = 0;
    if (chunk === undefined) {
      this.#lines = this.#partial === '' ? [] : [this.#partial];
      if (this.#partial !== '') this.unterminated = this.#heldReturns === '';
      this.#partial = '';
      return this.#lines.length > 0;
    }
    this.#decoder ??= new TextDecoder(getBOMEncoding(chunk) ?? undefined);
    const decoded = this.#decoder.decode(chunk, { stream: true });
    const text = this.#heldReturns + (decoded.includes('\0') ? decoded.replace(loneZeros, '') : decoded);
    this.lostLetters ||= text.includes('\ufffd');
    // The rest of a line end may be in the next chunk.
    this.#heldReturns = /\r?\r?$/.exec(text.slice(-2))?.[0] ?? '';
    const whole = text.slice(0, text.length - this.#heldReturns.length);
    this.#lines = whole.split(whole.includes('\r') ? /\r?\r?\n|\r/ : '\n');
    this.#lines[0] = this.#partial + this.#lines[0];
    const tooLong = this.#lines.findIndex((line) => line.length > limits.lineLength);
    if (tooLong >= 0) {
      throw invalidFile(
        `Line ${this.number + tooLong + 1} is longer than the limit of ${limits.lineLength} characters.`,
      );
    }
    this.#partial = this.#lines.pop() as string;
    return true;
  }
}
