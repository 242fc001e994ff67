import type { AllocationKind } from '../../../../src/index.js';
import { wordsOf } from '../../../analysis/names.js';
import type { Stack } from '../../../trace/stack.js';
import { countUpTo } from '../../sorted.js';
import type { Described, Names } from '../names.js';

/** All allocations of a trace that one stack made under like names. */
export interface Cohort {
  readonly stackNumber: number;
  readonly kind: AllocationKind;
  readonly resourceUsage: number;
  /** Of the first. */
  readonly size: number;
  /** With `#` or `*` once two names have fallen into it. */
  name: string | undefined;
}

/** Past this many cohorts, a new name counts only by its first word, and past twice as many not at all. */
const mostByName = 2048;
const chunkLength = 2 ** 16;
/** Ids that skip no more than this, as those of a move's target do, leave blanks and begin no new run. */
const longestSkip = 16;

/** A number for each allocation, in two bytes where it fits. Ids only rise, and nearly always by one. */
class NumbersById {
  private readonly chunks: (Uint16Array | Uint32Array)[] = [];
  /** Each run of ids: its first, and where that is stored. */
  private readonly runIds: number[] = [];
  private readonly runSlots: number[] = [];
  private lastId = Number.NEGATIVE_INFINITY;
  private slots = 0;

  /** 0 for an id that was never given one. */
  get(id: number): number {
    const slot = this.slotOf(id);
    return slot < 0 ? 0 : (this.chunks[Math.floor(slot / chunkLength)]?.[slot % chunkLength] ?? 0);
  }

  /** Of a new id, or of one that has been set before. */
  set(id: number, value: number): void {
    if (id > this.lastId) {
      const beginsRun = id - this.lastId > longestSkip;
      if (beginsRun) {
        this.runIds.push(id);
        this.runSlots.push(this.slots);
      }
      this.slots += beginsRun ? 1 : id - this.lastId;
      this.lastId = id;
    }
    const slot = this.slotOf(id);
    const index = Math.floor(slot / chunkLength);
    const { chunks } = this;
    chunks[index] ??= new Uint16Array(chunkLength);
    if (value >= 2 ** 16 && chunks[index] instanceof Uint16Array) chunks[index] = new Uint32Array(chunks[index]);
    chunks[index][slot % chunkLength] = value;
  }

  private slotOf(id: number): number {
    const { runIds, runSlots } = this;
    const run = countUpTo(runIds, id) - 1;
    if (run < 0) return -1;
    const slot = runSlots[run] + id - runIds[run];
    return slot < (run + 1 < runSlots.length ? runSlots[run + 1] : this.slots) ? slot : -1;
  }
}

/** Where every allocation of a trace came from, which the state does not keep. */
export class Cohorts {
  /** The first stands for ids that are no allocation's. */
  readonly list: Cohort[] = [{ stackNumber: 0, kind: 'unknown', resourceUsage: 0, size: 0, name: undefined }];
  /** By number. The first stands for none. */
  readonly stacks: (Stack | undefined)[] = [undefined];
  private readonly stackNumbers = new Map<Stack, number>();
  /** By the number of a stack, and then the key of a name. */
  private readonly indices = [new Map<string, number>()];
  private readonly byId = new NumbersById();

  constructor(private readonly names: Names) {}

  numberOf(stack: Stack | undefined): number {
    if (!stack?.length) return 0;
    let number = this.stackNumbers.get(stack);
    if (number === undefined) {
      number = this.stacks.push(stack) - 1;
      this.stackNumbers.set(stack, number);
      this.indices.push(new Map());
    }
    return number;
  }

  /** The index of an allocation's cohort, by the last name that it had. */
  indexOf(id: number): number {
    return this.byId.get(id);
  }

  stackNumberOf(id: number): number {
    return this.list[this.byId.get(id)].stackNumber;
  }

  /** Takes a new allocation, or one that has been renamed. */
  assign(id: number, stackNumber: number, allocation: Described): void {
    const { name, kind, resourceUsage, size } = allocation;
    const indices = this.indices[stackNumber];
    let key = this.names.keyOf(this.names.nameOf(allocation));
    let index = indices.get(key);
    if (index === undefined && name && this.list.length >= mostByName) {
      key = `${(this.list.length < 2 * mostByName && wordsOf(key)[0]) || ''}*`;
      index = indices.get(key);
    }
    if (index === undefined) {
      index = this.list.push({ stackNumber, kind, resourceUsage, size, name: name || undefined }) - 1;
      indices.set(key, index);
    } else if (name && this.list[index].name !== name) this.list[index].name = key;
    this.byId.set(id, index);
  }
}
