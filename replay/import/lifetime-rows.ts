/** A buffer that lives over [lower, upper). */
export interface LifetimeRow {
  readonly line: number;
  readonly name: string | undefined;
  readonly lower: number;
  readonly upper: number;
  readonly size: number;
  readonly alignment: number;
}

const pageRows = 4096;
const columns = { line: 0, lower: 1, upper: 2, size: 3, alignment: 4, nameEnd: 5 };
const width = 6;

/** A table's rows, which come in any order and so are all held. As objects, ten million would fill the heap. */
export class LifetimeRows {
  count = 0;
  readonly #numbers: Float64Array[] = [];
  /** For each full page, its names as one string. */
  readonly #names: string[] = [];
  #lastNames: string[] = [];

  add({ line, lower, upper, size, alignment, name = '' }: LifetimeRow): void {
    const place = this.count % pageRows;
    if (place === 0) this.#numbers.push(new Float64Array(pageRows * width));
    const nameEnd = this.#nameStart(this.count) + name.length;
    this.#numbers[this.#numbers.length - 1].set([line, lower, upper, size, alignment, nameEnd], place * width);
    this.count++;
    if (this.#lastNames.push(name) < pageRows) return;
    this.#names.push(this.#lastNames.join(''));
    this.#lastNames = [];
  }

  get(row: number, column: keyof typeof columns): number {
    return this.#numbers[Math.floor(row / pageRows)][(row % pageRows) * width + columns[column]];
  }

  nameOf(row: number): string | undefined {
    const names = this.#names[Math.floor(row / pageRows)];
    return (
      (names?.slice(this.#nameStart(row), this.get(row, 'nameEnd')) ?? this.#lastNames[row % pageRows]) || undefined
    );
  }

  /** The given rows by a column. Those that are equal in it keep their order. */
  sorted(rows: Uint32Array, column: 'lower' | 'upper'): Uint32Array {
    const keys = new Float64Array(rows.length).map((_, place) => this.get(rows[place], column));
    const places = rows.map((_, place) => place);
    const isSorted = keys.every((key, place) => place === 0 || keys[place - 1] <= key);
    return isSorted ? rows : places.sort((a, b) => keys[a] - keys[b] || a - b).map((place) => rows[place]);
  }

  #nameStart(row: number): number {
    return row % pageRows === 0 ? 0 : this.get(row - 1, 'nameEnd');
  }
}
