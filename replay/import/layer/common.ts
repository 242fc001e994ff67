import type { Stack, StackFrame } from '../../trace/stack.js';
import type { TraceEnding } from '../../trace/trace.js';
import type { RowReader } from './rows.js';

/** The kinds of row that every producer writes. */
export const CommonRow = { Time: 1, Module: 2, Stack: 3, Exited: 4, Crashed: 5, Stopped: 6 } as const;

/** The first kind that is a producer's own. */
const firstOwnKind = 16;

/** Follows the rows that every producer writes: the time, modules, stacks, and how the program ended. */
export class CommonRows {
  /** Microseconds since the recording began. */
  time = 0;
  /** The signal that killed the program, and where, if the recorder saw it. */
  crash: { readonly signal: string; readonly stack: Stack | undefined } | undefined;
  readonly #modules = new Map<number, Pick<StackFrame, 'module' | 'buildId'>>();
  readonly #stacks = new Map<number, Stack>();
  #hasExited = false;
  #stoppedBy: number | undefined;

  constructor(private readonly rows: RowReader) {}

  /** Moves the reader to the next row that is its producer's own. False at the end. */
  nextOwnRow(): boolean {
    while (this.rows.next()) {
      if (this.rows.kind >= firstOwnKind) return true;
      this.#follow(this.rows);
    }
    return false;
  }

  /** Undefined for 0, which stands for a stack that could not be taken. */
  stack(id: number): Stack | undefined {
    return this.#stacks.get(id);
  }

  /** All that the rows so far have described. */
  get stacks(): Stack[] {
    return [...this.#stacks.values()];
  }

  /** Known once the rows have ended. */
  get ending(): TraceEnding {
    const { fault } = this.rows;
    if (fault) return { truncated: true, damage: fault.damage, ...(fault.damaged && { damaged: true }) };
    if (this.#stoppedBy !== undefined) {
      return {
        truncated: true,
        damage: `the recording stopped, as its file could not be written (error ${this.#stoppedBy})`,
      };
    }
    if (this.crash) return { truncated: true, programEnd: 'signal', signal: this.crash.signal };
    return this.#hasExited ? { truncated: false, programEnd: 'exit' } : { truncated: true };
  }

  /** A handler may answer a crash with `abort`, which does not tell where it was. */
  #crashed(signal: string | undefined, stack: Stack | undefined): void {
    if (signal === undefined) this.crash = undefined;
    else if (this.crash?.stack === undefined) this.crash = { signal, stack };
  }

  #follow(rows: RowReader): void {
    const { kind, numbers, count } = rows;
    const first = numbers[0];
    if (kind === CommonRow.Time) this.time = first;
    else if (kind === CommonRow.Exited) this.#hasExited = true;
    else if (kind === CommonRow.Stopped) this.#stoppedBy = first;
    else if (kind === CommonRow.Crashed) this.#crashed(rows.text, this.stack(first));
    else if (kind === CommonRow.Module) {
      const buildId = Array.from(numbers.slice(1, count), (byte) => byte.toString(16).padStart(2, '0')).join('');
      this.#modules.set(first, { module: rows.text ?? '', ...(buildId !== '' && { buildId }) });
    } else if (kind === CommonRow.Stack && !this.#stacks.has(first)) {
      const frames: StackFrame[] = [];
      for (let at = 1; at + 1 < count; at += 2)
        frames.push({ ...this.#modules.get(numbers[at]), offset: numbers[at + 1] });
      this.#stacks.set(first, frames);
    }
  }
}
