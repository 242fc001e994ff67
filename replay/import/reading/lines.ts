import { invalidFile, limits } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import { type ChunkReader, readChunks } from './chunks.js';

function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0 && fourth === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0 && third === 0)) return 'utf-16be';
  return 'utf-8';
}

/** The lines of a text file however it was saved: gzipped or not, in UTF-8, UTF-16 or Windows-1252, with any line end. */
export class LineReader {
  /** Of the line just given, from 1. */
  number = 0;
  /** The line just given is the last, and has no line end. */
  unterminated = false;
  readonly #chunks: ChunkReader;
  #decoder: TextDecoder | undefined;
  #lines: string[] = [];
  #given = 0;
  #partial = '';
  #heldReturns = '';

  constructor(source: ByteSource, chunks = readChunks(source)) {
    this.#chunks = chunks;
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
    const text = this.#heldReturns + this.#decode(chunk);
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

  #decode(chunk: Uint8Array): string {
    if (this.#decoder === undefined) {
      const encoding = encodingOf(chunk);
      this.#decoder = new TextDecoder(encoding, { fatal: encoding === 'utf-8' });
    }
    try {
      return this.#decoder.decode(chunk, { stream: true });
    } catch {
      // Not UTF-8 after all: this is what Windows programs and spreadsheets write instead.
      this.#decoder = new TextDecoder('windows-1252');
      return this.#decoder.decode(chunk, { stream: true }).replace(/^ï»¿/, '');
    }
  }
}
