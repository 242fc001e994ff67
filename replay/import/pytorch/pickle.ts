// Python's pickle, protocols 2 to 5, as data alone. Every opcode that would name, build or call an object is refused.
// The parsers on npm set no bounds, and keep the whole file and all of its values in memory.
import { formatBytes, MiB, show } from '../../../src/internal.js';
import { invalidFile, limits } from '../../trace/limits.js';
import type { ChunkReader } from '../reading/chunks.js';
import { PickleBytes } from './pickle-bytes.js';

/** A dict is a Map, and a list, a tuple or a set an array. */
export type Dict = Map<unknown, unknown>;

/**
 * Is shown each list and dict as it is put into another, under `key` if that is a dict. What it gives takes the value's
 * place, so that a large file is never held in its wasteful general form. `charge` counts what it keeps in memory.
 */
export type Condense = (value: unknown[] | Dict, key: unknown, charge: (bytes: number) => void) => unknown;

export const pickleLimits = Object.freeze({ textBytes: MiB, heldBytes: 320 * MiB });

/** About what V8 takes for each, with room for an array to grow. */
const cost = { slot: 20, list: 64, dict: 200, field: 72, text: 32, stacked: 48 };
const ownCostOf = (value: unknown[] | Dict): number =>
  Array.isArray(value) ? cost.list + cost.slot * value.length : cost.dict + cost.field * value.size;

const Op = Object.freeze({
  Proto: 0x80,
  Frame: 0x95,
  Stop: 0x2e,
  Mark: 0x28,
  None: 0x4e,
  True: 0x88,
  False: 0x89,
  Int1: 0x4b,
  Int2: 0x4d,
  Int4: 0x4a,
  Long1: 0x8a,
  Float: 0x47,
  Text1: 0x8c,
  Text4: 0x58,
  Text8: 0x8d,
  Bytes1: 0x43,
  Bytes4: 0x42,
  EmptyList: 0x5d,
  EmptyTuple: 0x29,
  EmptySet: 0x8f,
  EmptyDict: 0x7d,
  Tuple: 0x74,
  Tuple1: 0x85,
  Tuple2: 0x86,
  Tuple3: 0x87,
  Append: 0x61,
  Appends: 0x65,
  AddItems: 0x90,
  SetItem: 0x73,
  SetItems: 0x75,
  Memoize: 0x94,
  Put1: 0x71,
  Put4: 0x72,
  Get1: 0x68,
  Get4: 0x6a,
  Global: 0x63,
  StackGlobal: 0x93,
});

/** True if a file that starts with these bytes is a pickle of protocol 2 to 5. */
export function isPickle(head: Uint8Array): boolean {
  return head[0] === Op.Proto && head[1] >= 2 && head[1] <= 5;
}

/** The value of a pickle. It may share parts, and hold cycles. Throws `INVALID_FILE` for anything but plain data. */
export function unpickle(chunks: ChunkReader, condense: Condense = (value) => value): unknown {
  return new Unpickler(new PickleBytes(chunks), condense).run();
}

class Unpickler {
  /** The stack, and for each of its values the place in the memo, or −1, and how deep it nests. */
  readonly #values: unknown[] = [];
  readonly #places: number[] = [];
  readonly #depths: number[] = [];
  readonly #marks: number[] = [];
  readonly #memo: unknown[] = [];
  readonly #shortTexts = new Map<string, string>();
  readonly #decoder = new TextDecoder('utf-8', { ignoreBOM: true });
  #held = 0;
  #opcodeAt = 0;

  constructor(
    private readonly input: PickleBytes,
    private readonly condense: Condense,
  ) {}

  run(): unknown {
    for (;;) {
      this.#opcodeAt = this.input.offset;
      const opcode = this.input.whole(1);
      if (opcode === Op.Stop) break;
      this.#step(opcode);
    }
    if (this.#values.length !== 1 || this.#marks.length > 0) throw this.#damage('it stops without one whole value');
    return this.#values[0];
  }

  #step(opcode: number): void {
    const { input } = this;
    const count = this.#values.length;
    switch (opcode) {
      case Op.Get1:
      case Op.Get4:
        return void this.#recall(input.whole(opcode === Op.Get1 ? 1 : 4));
      case Op.Memoize:
        return void this.#remember(this.#memo.length);
      case Op.Put1:
      case Op.Put4:
        return void this.#remember(input.whole(opcode === Op.Put1 ? 1 : 4));
      case Op.Mark:
        return void this.#checkDepth(this.#marks.push(count));
      case Op.EmptyDict:
        return void this.#push(new Map(), cost.dict, 1);
      case Op.EmptyList:
      case Op.EmptyTuple:
      case Op.EmptySet:
        return void this.#push([], cost.list, 1);
      case Op.Append:
        return void this.#append(count - 1);
      case Op.Appends:
      case Op.AddItems:
        return void this.#append(this.#takeMark());
      case Op.SetItem:
        return void this.#setItems(count - 2);
      case Op.SetItems:
        return void this.#setItems(this.#takeMark());
      case Op.Tuple:
        return void this.#tuple(this.#takeMark());
      case Op.Tuple1:
      case Op.Tuple2:
      case Op.Tuple3:
        return void this.#tuple(count - 1 - (opcode - Op.Tuple1));
      case Op.Proto:
        return void input.take(1);
      case Op.Frame:
        return void input.take(8);
      default:
        this.#push(this.#scalar(opcode), 0, 0);
    }
  }

  #scalar(opcode: number): unknown {
    const { input } = this;
    switch (opcode) {
      case Op.Int1:
        return input.whole(1);
      case Op.Int2:
        return input.whole(2);
      case Op.Int4:
        return input.whole(4) | 0;
      case Op.Long1:
        return longOf(input.bytes(input.whole(1)));
      case Op.Float: {
        const at = input.take(8);
        return input.view.getFloat64(at);
      }
      case Op.Text1:
      case Op.Bytes1:
        return this.#text(input.whole(1));
      case Op.Text4:
      case Op.Bytes4:
        return this.#text(input.whole(4));
      case Op.Text8:
        return this.#text(input.whole(8));
      case Op.None:
        return undefined;
      case Op.True:
      case Op.False:
        return opcode === Op.True;
      case Op.Global:
      case Op.StackGlobal: {
        const name =
          opcode === Op.Global ? 'class or function' : `object, ${show(this.#values.slice(-2).map(nameOf).join('.'))},`;
        throw invalidFile(
          `This pickle names a Python ${name} at byte ${this.#opcodeAt}, and nothing in a pickle is ever run. A PyTorch memory snapshot holds only plain data.`,
        );
      }
      default:
        throw this.#damage(`the opcode 0x${opcode.toString(16)} is not one of plain data`);
    }
  }

  #text(length: number): string {
    if (length > pickleLimits.textBytes) throw this.#pastLimit(`a string of ${formatBytes(pickleLimits.textBytes)}`);
    const text = this.#decoder.decode(this.input.bytes(length));
    // PyTorch writes a few words anew in every entry.
    const known = length <= 32 ? this.#shortTexts.get(text) : undefined;
    if (known !== undefined) return known;
    if (length <= 32 && this.#shortTexts.size < 4096) this.#shortTexts.set(text, text);
    this.#charge(cost.text + 2 * length);
    return text;
  }

  #push(value: unknown, bytes: number, depth: number): void {
    this.#values.push(value);
    this.#places.push(-1);
    this.#depths.push(depth);
    this.#charge(bytes + cost.stacked);
  }

  #remember(place: number): void {
    const top = this.#values.length - 1;
    // Writers number from 0 without gaps or repeats, and a gap would make the memo a slow, sparse array.
    if (top < 0 || place !== this.#memo.length) throw this.#damage(`there is nothing to remember as ${place}`);
    this.#memo[place] = this.#values[top];
    this.#places[top] = place;
    this.#charge(cost.slot);
  }

  #recall(place: number): void {
    if (place >= this.#memo.length) throw this.#damage(`it refers to value ${place}, which it has not stored`);
    // Nothing here follows a reference, so it adds no depth.
    this.#push(this.#memo[place], 0, 0);
    this.#places[this.#places.length - 1] = place;
  }

  #takeMark(): number {
    const mark = this.#marks.pop();
    if (mark === undefined) throw this.#damage('a list of values has no start');
    return mark;
  }

  #append(from: number): void {
    const list = this.#values[this.#checkTaken(from - 1)];
    if (!Array.isArray(list)) throw this.#damage('it appends to what is no list');
    for (let index = from; index < this.#values.length; index++) list.push(this.#finished(index, undefined));
    this.#drop(from, cost.slot);
  }

  #setItems(from: number): void {
    const values = this.#values;
    const dict = values[this.#checkTaken(from - 1)];
    if (!(dict instanceof Map) || (values.length - from) % 2 !== 0) throw this.#damage('it sets items of no dict');
    for (let index = from; index < values.length; index += 2)
      dict.set(values[index], this.#finished(index + 1, values[index]));
    this.#drop(from, cost.field / 2);
  }

  #tuple(from: number): void {
    this.#checkTaken(from);
    this.#values.splice(from, 0, []);
    this.#places.splice(from, 0, -1);
    this.#depths.splice(from, 0, 1);
    this.#charge(cost.list + cost.stacked);
    this.#append(from + 1);
  }

  #checkTaken(lowest: number): number {
    if (lowest < (this.#marks.at(-1) ?? 0)) throw this.#damage('it takes more values than there are');
    return lowest;
  }

  #finished(index: number, key: unknown): unknown {
    const place = this.#places[index];
    // A value can be on the stack twice, as a frame of a recursion is, and is condensed only once.
    const value = place >= 0 ? this.#memo[place] : this.#values[index];
    if (!(Array.isArray(value) || value instanceof Map)) return value;
    const condensed = this.condense(value, key, this.#charge);
    if (condensed === value) return value;
    this.#held -= ownCostOf(value);
    if (place >= 0) this.#memo[place] = condensed;
    return condensed;
  }

  /** Takes the values off the stack that have gone into the one below them. */
  #drop(from: number, bytesEach: number): void {
    const depths = this.#depths;
    for (let index = from; index < depths.length; index++) {
      if (depths[from - 1] > 0) depths[from - 1] = Math.max(depths[from - 1], depths[index] + 1);
    }
    this.#checkDepth(depths[from - 1]);
    this.#charge((depths.length - from) * (bytesEach - cost.stacked));
    this.#values.length = this.#places.length = depths.length = from;
  }

  #checkDepth(depth: number): void {
    if (depth > limits.nesting) throw this.#pastLimit(`${limits.nesting} levels of nesting`);
  }

  readonly #charge = (bytes: number): void => {
    this.#held += bytes;
    if (this.#held <= pickleLimits.heldBytes) return;
    const advice = 'Give `_record_memory_history` a smaller `max_entries`';
    throw this.#pastLimit(`${formatBytes(pickleLimits.heldBytes)} of values in memory. ${advice}`);
  };

  #damage(problem: string): Error {
    return invalidFile(`The pickle is damaged at byte ${this.#opcodeAt}: ${problem}.`);
  }

  #pastLimit(limit: string): Error {
    return invalidFile(`At byte ${this.#opcodeAt} the pickle passes the limit of ${limit}.`);
  }
}

const nameOf = (value: unknown): string => (typeof value === 'string' ? value : '?');

/** Two's complement, little-endian. Past 2^53 it is as near as a number gets. */
function longOf(bytes: Uint8Array): number {
  const isNegative = bytes[bytes.length - 1] >= 128;
  const magnitude = bytes.reduceRight((value, byte) => value * 256 + (isNegative ? 255 - byte : byte), 0);
  return isNegative ? -magnitude - 1 : magnitude;
}
