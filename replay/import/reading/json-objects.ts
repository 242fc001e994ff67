import { MiB } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import { Notes } from '../notes.js';
import type { LineReader } from './lines.js';
import type { Loose } from './values.js';

/** Each struct of a `pNext` chain is a level, and a program may chain every feature struct there is. */
const maxNesting = 2048;
const maxObjectLength = 256 * MiB;
/** Parsed, a few characters can take dozens of bytes. A dump of the greatest length has about 35 million. */
const maxValues = 50_000_000;
const valuesPerBracket = 4;
/** An object that grows past this is measured before more of it is kept. */
const trustedLength = 8 * MiB;
const linesPerPiece = 4096;

const plainStart = /^[\s[\],]*(?=\{\s*("|\}|$))/;
const punctuation = /^[\s[\],]*$/;
const jsonLine = /^[\s[]*($|["{}\],:]|(-?\d[\d.eE+-]*|true|false|null)\s*($|[,}]|\]\s*($|[,\]}])))/;

/** Where `JSON.parse` stopped. V8 tells either that, or the ten characters on each side of it. */
function positionOf(message: string, text: string): number | undefined {
  const excerpt = /\.\.\."(.{11,})"(\.\.\.)? is not valid JSON$/s.exec(message)?.[1];
  if (excerpt !== undefined && text.includes(excerpt)) return text.indexOf(excerpt) + 10;
  const position = /at position (\d+)/.exec(message)?.[1];
  return position === undefined ? undefined : Number(position);
}

/** How to tell a format's content from other text. */
export interface JsonContent {
  /** Where an object starts in a line that a logger put its own text in front of. */
  readonly opening: RegExp;
  /** Outside any object, a line that matches is damaged content and not a log message. */
  readonly remnant?: RegExp;
  /** An object that does not match yet may be a log message with an open brace, and gives way to the next one. */
  readonly proof?: RegExp;
}

/**
 * The outermost objects of a file, one at a time and as text, so that the caller parses only those that it needs.
 * They may stand one to a line or be indented, inside a list or not, with log lines before and among them.
 */
export class JsonObjects {
  /** Where the object just given starts. */
  line = 0;
  /** Known at the end: why the file stops early. */
  damage: string | undefined;
  #rest: string | undefined;
  #depth = 0;
  #values = 0;
  #inString = false;
  #inList = false;
  #unproven = false;
  #count = 0;
  /** A second walk that goes ahead through long objects, and keeps nothing of them. */
  #scout: JsonObjects | undefined;
  #isScout = false;
  /** The last character of an unproven object so far. */
  #lastMark = '';

  constructor(
    private readonly lines: LineReader,
    private readonly notes: Notes,
    private readonly content: JsonContent,
  ) {}

  /** The text of the next object; undefined at the end. */
  next(): string | undefined {
    for (;;) {
      const text = this.#rest ?? this.lines.next();
      this.#rest = undefined;
      if (text === undefined) break;
      const start = this.#findStart(text);
      if (start < 0) continue;
      const object = this.#readObject(start === 0 ? text : text.slice(start));
      if (object === '') continue;
      this.#count++;
      return object;
    }
    this.damage ??= this.lines.damage;
    if (this.#inList) this.damage ??= `the list is not closed after line ${this.lines.number}`;
    return undefined;
  }

  /** Parses the text that `next` just gave. */
  parse(text: string): Loose {
    try {
      return JSON.parse(text);
    } catch (error) {
      const position = positionOf((error as Error).message, text);
      if (position === undefined) throw invalidFile(`The object that starts on line ${this.line} is not valid JSON.`);
      const before = text.slice(0, position).split('\n');
      const column = before[before.length - 1].length + 1;
      throw invalidFile(`Line ${this.line + before.length - 1}, column ${column}: this is not valid JSON.`);
    }
  }

  #findStart(text: string): number {
    const lead = (plainStart.exec(text) ?? punctuation.exec(text))?.[0];
    if (lead !== undefined) {
      if (lead !== '' && /[[\]]/.test(lead)) this.#inList = lead.lastIndexOf('[') > lead.lastIndexOf(']');
      return lead.length < text.length ? lead.length : -1;
    }
    const start = text.search(this.content.opening);
    if (start >= 0) return start;
    if (this.content.remnant?.test(text)) {
      throw invalidFile(`Line ${this.lines.number} is damaged: it holds part of a record, without the record's start.`);
    }
    this.notes.skipLine(this.lines.number);
    return -1;
  }

  /** Gives '' for what turns out to be a log message. */
  #readObject(first: string): string | undefined {
    this.line = this.lines.number;
    this.#depth = this.#values = 0;
    this.#unproven = this.content.proof !== undefined;
    // Each string that is added to another keeps dozens of bytes for itself, so lines are joined in pieces.
    const pieces: string[] = [];
    let lines: string[] = [];
    let length = 0;
    for (let text: string | undefined = first; text !== undefined; text = this.#continuation()) {
      if (this.#rest !== undefined) return '';
      const end = this.#scan(text);
      if (this.#values > maxValues) {
        throw invalidFile(`The object on line ${this.line} holds more than the limit of ${maxValues} values.`);
      }
      if (end >= 0) {
        if (end < text.length) this.#rest = text.slice(end);
        return length === 0 ? text.slice(0, end) : [...pieces, ...lines, text.slice(0, end)].join('\n');
      }
      length += text.length + 1;
      if (!this.#isScout && lines.push(text) === linesPerPiece) {
        pieces.push(lines.join('\n'));
        lines = [];
      }
      if (length > trustedLength && !this.#isScout) this.#measure();
      this.#unproven &&= !this.content.proof?.test(text);
      if (this.#unproven) this.#lastMark = text.trimEnd().at(-1) ?? this.#lastMark;
      if (length > maxObjectLength) {
        throw invalidFile(`The object on line ${this.line} is longer than the limit of ${maxObjectLength} characters.`);
      }
    }
    this.damage = `the file ends inside the object that starts on line ${this.line}`;
    return undefined;
  }

  /** Throws if the present object is past the limit. */
  #measure(): void {
    this.#scout ??= new JsonObjects(this.lines.again(), new Notes(), this.content);
    const scout = this.#scout;
    scout.#isScout = true;
    while (scout.#count <= this.#count && scout.next() !== undefined);
  }

  #continuation(): string | undefined {
    const brokenLine = this.lines.number;
    let text = this.lines.next();
    // A file that was preallocated, or whose machine lost power, ends in zeros.
    while (this.#inString && text !== undefined && /^[\s\0]*$/.test(text)) text = this.lines.next();
    if (text === undefined) return undefined;
    if (this.#unproven && this.#startsAnother(text)) {
      this.notes.skipLine(this.line);
      this.#rest = text;
      return '';
    }
    if (this.#inString || (brokenLine === this.line && text.startsWith('{"'))) {
      throw invalidFile(
        `Line ${brokenLine} breaks off in the middle of an object. If a console wrapped the lines, save the file itself.`,
      );
    }
    if (jsonLine.test(text) || this.lines.unterminated || /^\s*\w+"\s*:/.test(text)) return text;
    this.notes.skipLine(this.lines.number);
    return '';
  }

  /** True if the line opens an object where the present one could not go on with it. */
  #startsAnother(text: string): boolean {
    if (this.#inString) return true;
    const wantsValue = this.#lastMark === ':' || this.#lastMark === '[' || (this.#lastMark === ',' && this.#depth > 1);
    return jsonLine.test(text) && !/^\s*\[/.test(text)
      ? !wantsValue && /^\s*\{/.test(text)
      : this.content.opening.test(text);
  }

  /** Follows strings and brackets through one line. Gives the index after the object's end, or −1. */
  #scan(text: string): number {
    let depth = this.#depth;
    let inString = false;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code === 0x22) inString = !inString;
      else if (inString) index += code === 0x5c ? 1 : 0;
      else if (code === 0x2c) this.#values++;
      else if (code === 0x7b || code === 0x5b) {
        this.#values += valuesPerBracket;
        if (++depth > maxNesting)
          throw invalidFile(`Line ${this.lines.number} nests deeper than ${maxNesting} levels.`);
      } else if ((code === 0x7d || code === 0x5d) && --depth === 0) return index + 1;
    }
    this.#depth = depth;
    this.#inString = inString;
    return -1;
  }
}
