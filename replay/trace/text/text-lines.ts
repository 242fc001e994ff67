import { show } from '../../../src/internal.js';
import { invalidFile, limits, messageOf } from '../limits.js';

/** One line's object. */
export type Line = Record<string, unknown>;

/** A file's lines, without their ends. */
export interface Lines extends Iterator<string> {
  /** Where the text just given starts, if the lines are not simply to be counted. */
  readonly number?: number;
  /** The text just given had a line end after it, so its writer got past it. */
  readonly terminated?: boolean;
  /** From 0 to 1. */
  readonly progress?: number;
}

const quote = 0x22;
const backslash = 0x5c;

/** True if a list, an object or a string is still open at the end. Throws before `JSON.parse` would fill the memory. */
function isUnfinished(text: string): boolean {
  let depth = 0;
  let items = 0;
  let inString = false;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (inString && code === backslash) index++;
    else if (code === quote) inString = !inString;
    else if (inString) continue;
    else if (code === 0x7d || code === 0x5d) depth--;
    else if (code === 0x7b || code === 0x5b) {
      if (++depth > limits.nesting) throw new Error(`it nests deeper than the limit of ${limits.nesting}`);
      items++;
    } else if (code === 0x2c && ++items > limits.items) {
      throw new Error(`it holds more than the limit of ${limits.items} items`);
    }
  }
  return depth > 0 || inString;
}

function dropNulls(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, member] of Object.entries(value)) {
    if (member === null && !Array.isArray(value)) delete (value as Line)[key];
    else dropNulls(member);
  }
}

/** The objects of a JSON Lines file, one at a time. */
export class JsonLines {
  /** Of the object that was last given or looked at. */
  number = 0;
  /** Set at the end, if the last line was cut off or broken. */
  damage: string | undefined;
  damaged = false;
  /** Lines of other text before the first object, such as a program's log. */
  skipped = 0;
  private started = false;
  private held: Line | undefined;

  constructor(private readonly lines: Lines) {}

  get progress(): number {
    return this.lines.progress ?? 0;
  }

  /** The error for a problem in the present line. */
  error(problem: string): Error {
    return invalidFile(`Line ${this.number}: ${problem.replace(/\.$/, '')}.`);
  }

  /** The next object, which `next` will give again. */
  peek(): Line | undefined {
    this.held ??= this.parseNext();
    return this.held;
  }

  next(): Line | undefined {
    const line = this.peek();
    this.held = undefined;
    return line;
  }

  close(): void {
    this.lines.return?.();
  }

  private nextText(): string | undefined {
    for (let result = this.lines.next(); !result.done; result = this.lines.next()) {
      this.number = this.lines.number ?? this.number + 1;
      if (result.value.length > limits.lineLength) {
        throw this.error(`it is longer than the limit of ${limits.lineLength} characters`);
      }
      const text = result.value.trim();
      if (text === '' || text.startsWith('#') || text.startsWith('//')) continue;
      this.started ||= text.startsWith('{');
      // This is no log message but the first line, whose brace is spoilt or has other text in front of it.
      if (this.started || /^.?"type":|\{"type":"trace","version":/.test(text)) return text;
      this.skipped++;
    }
    return undefined;
  }

  private parseNext(): Line | undefined {
    const text = this.nextText();
    if (text === undefined) return undefined;
    // A file system that lost power leaves zeros where the last write should be.
    let cutOff = text.startsWith('\0');
    try {
      if (!text.startsWith('{')) throw new Error(`it must be one JSON object, not ${show(text)}`);
      cutOff = isUnfinished(text);
      const line = parse(text);
      if (text.includes('null')) dropNulls(line);
      return line;
    } catch (problem) {
      const { number } = this;
      const isBroken = this.lines.terminated === true && !text.includes('\0');
      const error = this.error(messageOf(problem));
      if (!cutOff || this.nextText() !== undefined) throw error;
      this.damaged = isBroken;
      this.damage = `line ${number} is ${isBroken ? 'broken: its object is not closed' : 'cut off'}`;
      return undefined;
    }
  }
}

function parse(text: string): Line {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The engine's message may quote the line, control characters and all.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const place = position === undefined ? '' : ` at character ${Number(position) + 1}`;
    const advice = text.includes('\n') ? '' : '; each line must hold one whole object';
    throw new Error(`it is not valid JSON${place}${advice}: ${show(text)}`);
  }
}
