import { type Write, writerOf } from './accessors.js';
import { viewOf } from './byte-source.js';
import { Coding, type ColumnSchema, codingOf } from './schema.js';

const noBytes = new DataView(new ArrayBuffer(0));

/** One column's bytes since the last chunk, and what its coding remembers since the segment began. */
export class Column {
  readonly name: string;
  readonly coding: Coding;
  readonly members: readonly Column[];
  readonly previous: unknown[];
  bytes: DataView = noBytes;
  /** How long the column can get before it must grow to take another word. */
  room = -1;
  length = 0;
  last = 0;
  dictionary: Map<unknown, number> | undefined = undefined;
  characters = 0;
  write: Write<Column> | undefined = undefined;

  constructor(
    readonly schema: ColumnSchema,
    all: Column[],
    /** For a type of row: its index among them. */
    readonly tag = -1,
  ) {
    all.push(this);
    this.name = schema.name;
    this.coding = codingOf(schema);
    this.members = (schema.columns ?? []).map((member) => new Column(member, all));
    this.previous = this.members.map(() => undefined);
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

  makeWriter(): Write<Column> {
    this.write = writerOf(
      this.members.map(({ name, coding }) => ({
        key: name,
        method: coding === Coding.Delta ? 'putDelta' : coding === Coding.Scaled ? 'putScaled' : 'putValue',
        always: coding === Coding.List || coding === Coding.Record,
      })),
    );
    return this.write;
  }
}
