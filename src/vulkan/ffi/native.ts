// C structs in plain ArrayBuffers. Koffi's own marshalling costs several times a Vulkan call, so it is not used.
import koffi from 'koffi';
import { alignUp } from '../../events/units.js';

/** The size of a struct, and where its members lie, in a 64-bit process. */
export interface Layout<Member extends string = string> {
  readonly sType?: number;
  readonly size: number;
  readonly at: Readonly<Record<Member, number>>;
  readonly widths: Readonly<Record<Member, number>>;
}

/** Lays out members of 4 or 8 bytes in order, as a C compiler does. */
export function plain<Member extends string>(widths: Record<Member, 4 | 8>): Layout<Member> {
  const at = {} as Record<Member, number>;
  let end = 0;
  for (const member in widths) {
    at[member] = alignUp(end, widths[member]);
    end = at[member] + widths[member];
  }
  return { size: alignUp(end, Math.max(...Object.values<number>(widths))), at, widths };
}

/** A struct that starts with `sType` and `pNext`. */
export function typed<Member extends string>(sType: number, widths: Record<Member, 4 | 8>): Layout<Member | 'pNext'> {
  return { sType, ...plain({ sType: 4, pNext: 8, ...widths } as Record<Member | 'pNext', 4 | 8>) };
}

/** A large struct of which few members matter, each given as its offset and width. */
export function excerpt<Member extends string>(
  size: number,
  members: Record<Member, [number, 4 | 8]>,
  sType?: number,
): Layout<Member> {
  const column = (index: number) => {
    const entries = Object.entries<number[]>(members).map(([member, place]) => [member, place[index]]);
    return Object.fromEntries(entries) as Record<Member, number>;
  };
  return { sType, size, at: column(0), widths: column(1) };
}

/** Zeroed bytes at a fixed address. They last as long as this object, or one that points to it. */
export class Native {
  /** The pointees hang on the array, since that is all that is sure to be alive while it is passed to a function. */
  readonly bytes: Uint8Array & { pointees?: Map<number, Native> };
  readonly view: DataView;
  readonly address: bigint;
  /** V8 compiles these into plain loads and stores, and a DataView's 64-bit methods into calls. */
  private readonly handles: BigUint64Array;

  constructor(size: number) {
    // An explicit ArrayBuffer lies outside the garbage-collected heap, where nothing moves.
    const buffer = new ArrayBuffer(Math.max(alignUp(size, 8), 8));
    this.bytes = new Uint8Array(buffer, 0, Math.max(size, 8));
    this.handles = new BigUint64Array(buffer);
    this.view = new DataView(buffer);
    this.address = koffi.address(this.bytes);
  }

  readUint32(offset: number): number {
    return this.view.getUint32(offset, true);
  }

  /** A 64-bit size, which stops at 2^53 − 1. */
  readSize(offset: number): number {
    const low = this.view.getUint32(offset, true);
    const high = this.view.getUint32(offset + 4, true);
    return high === 0 ? low : Math.min(low + high * 2 ** 32, Number.MAX_SAFE_INTEGER);
  }

  readHandle(offset = 0): bigint {
    return this.handles[offset >> 3];
  }

  /** The text in a `char` array. */
  readText(offset: number): string {
    return new TextDecoder().decode(this.bytes.subarray(offset, this.bytes.indexOf(0, offset)));
  }

  writeUint32(offset: number, value: number): void {
    this.view.setUint32(offset, value, true);
  }

  writeSize(offset: number, value: number): void {
    this.view.setUint32(offset, value >>> 0, true);
    this.view.setUint32(offset + 4, Math.floor(value / 2 ** 32), true);
  }

  writeHandle(offset: number, value: bigint): void {
    this.handles[offset >> 3] = value;
  }

  /** Writes the address of `target`, and keeps it alive. */
  pointTo(offset: number, target: Native): void {
    this.bytes.pointees ??= new Map();
    this.bytes.pointees.set(offset, target);
    this.writeHandle(offset, target.address);
  }
}

type Values<Member extends string> = Partial<Record<Member, number | bigint | Native>>;

/** A struct, or an array of them, with `sType` filled in. Hot paths write at `layout.at` directly. */
export class Struct<Member extends string = string> extends Native {
  constructor(
    readonly layout: Layout<Member>,
    readonly count = 1,
  ) {
    super(layout.size * count);
    if (layout.sType === undefined) return;
    for (let index = 0; index < count; index++) this.writeUint32(index * layout.size, layout.sType);
  }

  /** Sets members. Those left out keep their value. */
  set(values: Values<Member>, index = 0): this {
    for (const member in values) {
      const value: number | bigint | Native | undefined = values[member];
      const offset = index * this.layout.size + this.layout.at[member];
      if (typeof value === 'object') this.pointTo(offset, value);
      else if (typeof value === 'bigint') this.writeHandle(offset, value);
      else if (this.layout.widths[member] === 8) this.writeSize(offset, value ?? 0);
      else this.writeUint32(offset, value ?? 0);
    }
    return this;
  }

  get(member: Member, index = 0): number {
    const offset = index * this.layout.size + this.layout.at[member];
    return this.layout.widths[member] === 8 ? this.readSize(offset) : this.readUint32(offset);
  }
}

/** One struct with these values. */
export function struct<Member extends string>(
  layout: Layout<Member>,
  values: Values<NoInfer<Member>> = {},
): Struct<Member> {
  return new Struct(layout).set(values);
}

/** An array of structs. */
export function structs<Member extends string>(
  layout: Layout<Member>,
  rows: Values<NoInfer<Member>>[],
): Struct<Member> {
  const array = new Struct(layout, rows.length);
  for (const [index, row] of rows.entries()) array.set(row, index);
  return array;
}

/** Where every chainable struct has its `pNext`. */
export const pNextOffset = 8;

/** Links the structs in order, ending with `tail`, and gives the first. */
export function chain<Head extends Native>(head: Head, rest: readonly Native[], tail: bigint | null = null): Head {
  let last: Native = head;
  for (const next of rest) {
    last.pointTo(pNextOffset, next);
    last = next;
  }
  last.writeHandle(pNextOffset, tail ?? 0n);
  return head;
}

/** The address of each struct in a program's `pNext` chain, by `sType`. */
export function readChain(pNext: bigint | null | undefined): Map<number | undefined, bigint> {
  const found = new Map<number | undefined, bigint>();
  const seen = new Set<bigint>();
  for (let next = pNext; next && !seen.has(next); next = koffi.decode(next, pNextOffset, 'void *')) {
    seen.add(next);
    found.set(koffi.decode(next, 'uint32_t'), next);
  }
  return found;
}

export function uint32Array(values: readonly number[]): Native {
  const array = new Native(4 * values.length);
  for (const [index, value] of values.entries()) array.writeUint32(4 * index, value);
  return array;
}

export function cString(text: string): Native {
  const encoded = new TextEncoder().encode(text);
  const string = new Native(encoded.length + 1);
  string.bytes.set(encoded);
  return string;
}

export function cStrings(texts: readonly string[]): Native {
  const array = new Native(8 * texts.length);
  for (const [index, text] of texts.entries()) array.pointTo(8 * index, cString(text));
  return array;
}
