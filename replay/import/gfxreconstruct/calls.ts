import { isRecord, isWhole } from '../../../src/internal.js';
import type { Notes } from '../notes.js';
import { JsonObjects } from '../reading/json-objects.js';
import type { LineReader } from '../reading/lines.js';
import { type Loose, objectOf, placed, unexpected, wholeOf } from '../reading/values.js';

/** One call of a capture, or one of the layer's own commands. */
export interface CapturedCall {
  /** Without the `KHR` of a call that has since become core. */
  readonly name: string;
  readonly args: Loose;
  /** The `VkResult`'s name, if it is an error. */
  readonly error: string | undefined;
  readonly index: number | undefined;
}

const content = { opening: /\{"(index|header)":/, remnant: /"(vkFunc|function|args)"\s*:/ };
const callStart = /^\{\s*"index":\s*\d+,\s*"(?:vkFunc|function)":\s*\{\s*"name":\s*"(\w+)"/;
const otherBlocks = ['header', 'annotation', 'state', 'frame'];

function shortName(name: string): string {
  return name.endsWith('KHR') ? name.slice(0, -3) : name;
}

/** Walks the calls of a capture in any of GFXReconstruct's JSON forms. */
export class CapturedCalls {
  readonly #objects: JsonObjects;

  /** Only the calls that `handlers` names are parsed, which is what makes a large capture quick to read. */
  constructor(
    lines: LineReader,
    private readonly notes: Notes,
    private readonly handlers: ReadonlyMap<string, (call: CapturedCall) => void>,
    private readonly onOther?: (name: string) => void,
  ) {
    this.#objects = new JsonObjects(lines, notes, content);
  }

  /** Known at the end: why the file stops early. */
  get damage(): string | undefined {
    return this.#objects.damage;
  }

  /** Hands the next wanted call to its handler, and gives it; undefined at the end. */
  handleNext(): CapturedCall | undefined {
    for (let text = this.#objects.next(); text !== undefined; text = this.#objects.next()) {
      const name = callStart.exec(text)?.[1];
      if (name !== undefined && !this.handlers.has(shortName(name))) {
        this.onOther?.(name);
        continue;
      }
      const call = this.#handle(this.#objects.parse(text));
      if (call) return call;
    }
    return undefined;
  }

  #handle(block: Loose): CapturedCall | undefined {
    const body = block.vkFunc ?? block.function ?? block.meta;
    if (!isRecord(body) || typeof body.name !== 'string') {
      const kind = Object.keys(block).find((key) => key !== 'index');
      if (!otherBlocks.some((key) => key in block)) this.notes.count('Unknown records that were skipped', kind);
      return undefined;
    }
    const name = shortName(body.name);
    const handler = this.handlers.get(name);
    if (handler === undefined) {
      if (body !== block.meta) this.onOther?.(body.name);
      return undefined;
    }
    try {
      const index = isWhole(block.index) ? block.index : undefined;
      const call = { name, args: objectOf(body.args, 'args'), error: errorOf(body.return), index };
      handler(call);
      return call;
    } catch (error) {
      throw placed(`Line ${this.#objects.line}, ${body.name}`, error);
    }
  }
}

function errorOf(result: unknown): string | undefined {
  if (result === undefined || result === null || result === 0) return undefined;
  if (typeof result !== 'string') throw unexpected(result, 'the result', 'the name of a VkResult');
  // A result that the converter has no name for is written as a number.
  return /^VK_ERROR_|^0x[89a-f][\da-f]{7}$|^Unhandled/i.test(result) ? result : undefined;
}

/** A handle's id in the capture, or 0 for a null handle. */
export function handleOf(value: unknown, what: string): number {
  return value === 'VK_NULL_HANDLE' || value === null ? 0 : wholeOf(value, what);
}

/** The first struct in the `pNext` chain of `struct` whose `sType` matches. */
export function chained(struct: Loose, type: RegExp): Loose | undefined {
  for (let link = struct.pNext; isRecord(link); link = link.pNext) {
    if (typeof link.sType === 'string' && type.test(link.sType)) return link;
  }
  return undefined;
}
