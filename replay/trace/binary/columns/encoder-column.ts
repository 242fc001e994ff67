import { viewOf } from '../../io/byte-source.js';
import { type Coding, type ColumnSchema, codingOf } from './schema.js';
import { type Head, itemWriterOf, recordWritersOf, type WriteItems, type WriteRecord } from './writers.js';

const noBytes = new DataView(new ArrayBuffer(0));

/** One column's bytes since the last chunk, and what its coding remembers since the segment began. */
export class Column {
  readonly name: string;
  readonly coding: Coding;
  readonly members: readonly Column[];
  bytes: DataView = noBytes;
  /** How long the column can get before it must grow to take another word. */
  room = -1;
  length = 0;
  last = 0;
  dictionary: Map<unknown, number> | undefined = undefined;
  characters = 0;
  /** For records. It remembers the last one's fields. */
  write: WriteRecord | undefined = undefined;
  private makeWriter: (() => WriteRecord) | undefined = undefined;
  private writeItems: WriteItems | undefined = undefined;

  constructor(
    readonly schema: ColumnSchema,
    all: Column[],
    /** For a type of row, whose changed fields share a number with the type. */
    private readonly head?: Head,
  ) {
    all.push(this);
    this.name = schema.name;
    this.coding = codingOf(schema);
    this.members = (schema.columns ?? []).map((member) => new Column(member, all));
  }

  grow(): void {
    const bytes = new Uint8Array(Math.max(64, this.length * 2));
    bytes.set(this.contents());
    this.bytes = viewOf(bytes);
    this.room = bytes.length - 4;
  }

  contents(): Uint8Array {
    return new Uint8Array(this.bytes.buffer, 0, this.length);
  }

  /** Forgets what was written. */
  restart(): void {
    this.write = undefined;
    this.last = 0;
    this.dictionary = undefined;
    this.characters = 0;
  }

  /** Sets `write`. Most columns are never used, so no code is generated before that. */
  startWriter(): WriteRecord {
    this.makeWriter ??= recordWritersOf(this.members, this.head ?? { column: this, scale: 1, tag: 1 });
    this.write = this.makeWriter();
    return this.write;
  }

  itemWriter(): WriteItems {
    this.writeItems ??= itemWriterOf(this);
    return this.writeItems;
  }
}
