import type { AllocatorEvent } from '../../../src/index.js';
import { invalidFile } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import { type Span, SpanList } from '../vulkan-calls/span-list.js';
import type { AddressRange, Segment, Tensor } from './snapshot.js';

/** Reserved addresses without a gap: one block of the trace. */
interface Run extends Span {
  readonly block: number;
  readonly expandable: boolean;
  readonly pool: string | undefined;
}

interface Live extends Span {
  readonly allocation: number;
  readonly stack: Stack | undefined;
}

/** Takes each event, with the stack of an allocation. */
export type Emit = (event: AllocatorEvent, stack?: Stack) => void;

/** The caching allocator rounds every request up to this. */
export const blockAlignment = 512;
/** Joining and splitting take time for each tensor that changes its block. Real snapshots stay far below this. */
const mostRehoused = 2 ** 26;

function* overlapping<T extends Span>(list: SpanList<T>, offset: number, end: number): Generator<T> {
  for (let span = list.from(offset); span && span.offset < end; span = list.from(span.end)) yield span;
}

/**
 * One GPU's segments and tensors. Each change has an opposite, so a history can be undone as well as followed. A change
 * that does not fit, as when recording was paused, first clears or reserves what it needs, and is counted.
 */
export class TorchMemory {
  /** How many changes did not follow from those before them. */
  repairs = 0;
  reservedBytes = 0;
  readonly #runs = new SpanList<Run>();
  readonly #tensors = new SpanList<Live>();
  readonly #pools = new Map<string, { readonly pool: number }>();
  #blocks = 0;
  #allocations = 0;
  #rehoused = 0;

  constructor(private readonly emit: Emit) {}

  segments(): Segment[] {
    const runs = [...overlapping(this.#runs, 0, Number.POSITIVE_INFINITY)];
    return runs.map(({ offset, end, expandable, pool }) => ({ address: offset, size: end - offset, expandable, pool }));
  }

  tensors(): Tensor[] {
    const all = [...overlapping(this.#tensors, 0, Number.POSITIVE_INFINITY)];
    return all.map(({ offset, end, stack }) => ({ address: offset, size: end - offset, stack }));
  }

  /** The options of a request to this pool. */
  optionsOf(pool: string | undefined): { readonly pool?: number } {
    if (pool === undefined) return mainPool;
    let options = this.#pools.get(pool);
    if (options === undefined) {
      options = Object.freeze({ pool: this.#pools.size + 1 });
      if (this.#pools.set(pool, options).size > 4096)
        throw invalidFile('It passes the limit of 4096 pools and streams.');
      this.emit({ type: 'pool-created', pool: options.pool, description: { memoryTypeIndex: 0, name: pool } });
    }
    return options;
  }

  /** A mapped range joins the mapped ranges that it touches, and takes their pool. */
  reserve({ address, size, expandable, pool: ownPool }: Segment): void {
    if (size === 0) return;
    const end = address + size;
    if (this.#cutOut(address, end) > 0) this.repairs++;
    const [below, above] = [this.#runs.before(address), this.#runs.from(end)];
    const lower = expandable && below?.expandable && below.end === address ? below : undefined;
    const upper = expandable && above?.expandable && above.offset === end ? above : undefined;
    const { pool } = lower ?? upper ?? { pool: ownPool };
    const options = this.optionsOf(pool);
    const run = { offset: address, end, block: ++this.#blocks, expandable, pool };
    this.emit({ type: 'block-allocated', block: run.block, memoryType: 0, size, ...options });
    this.#runs.add(run);
    this.reservedBytes += size;
    if (!Number.isSafeInteger(this.reservedBytes)) throw invalidFile('Its segments pass 2^53 − 1 bytes.');
    if (lower) this.#join(lower, run);
    if (upper && upper.pool === pool) this.#join(lower ?? run, upper);
  }

  release({ address, size }: AddressRange): void {
    const evicted = this.clear({ address, size });
    if (this.#cutOut(address, address + size) !== size || evicted > 0) this.repairs++;
  }

  allocate({ address, size, stack, name }: Tensor): void {
    if (size === 0) return;
    const end = address + size;
    if (this.clear({ address, size }) > 0) this.repairs++;
    let run = this.#runs.from(address);
    if (run === undefined || run.offset > address || run.end < end) {
      this.repairs++;
      this.reserve({ address, size, expandable: false, pool: undefined });
      run = this.#runs.from(address) as Run;
    }
    const below = this.#tensors.before(address);
    const allocation = ++this.#allocations;
    this.#tensors.add({ offset: address, end, allocation, stack });
    const [block, offset, after] = [
      run.block,
      address - run.offset,
      below && below.end > run.offset ? below.allocation : 0,
    ];
    const [call, kind, options] = ['allocateMemory', 'buffer', this.optionsOf(run.pool)] as const;
    this.emit(
      {
        type: 'allocated',
        allocation,
        call,
        size,
        alignment: blockAlignment,
        kind,
        options,
        block,
        offset,
        after,
        name,
      },
      stack,
    );
  }

  rename(address: number, name: string | undefined): void {
    const tensor = this.#tensors.from(address);
    if (tensor && tensor.offset <= address) this.emit({ type: 'named', allocation: tensor.allocation, name });
  }

  free({ address, size }: AddressRange): void {
    if (size > 0 && this.clear({ address, size: 1 }) === 0) this.repairs++;
  }

  /** Frees every tensor that has a byte here, and gives how many. */
  clear({ address, size }: AddressRange): number {
    let count = 0;
    for (const tensor of overlapping(this.#tensors, address, address + size)) {
      this.#tensors.remove(tensor);
      this.emit({ type: 'freed', allocation: tensor.allocation });
      count++;
    }
    return count;
  }

  /** Gives back whatever is reserved in a range, and tells how many bytes that was. */
  #cutOut(offset: number, end: number): number {
    let bytes = 0;
    for (const whole of end > offset ? [...overlapping(this.#runs, offset, end)] : []) {
      this.clear({
        address: Math.max(offset, whole.offset),
        size: Math.min(end, whole.end) - Math.max(offset, whole.offset),
      });
      if (whole.end > end) this.#split(whole, end);
      const run = whole.offset < offset ? this.#split(whole, offset) : whole;
      this.#runs.remove(run);
      this.emit({ type: 'block-freed', block: run.block });
      bytes += run.end - run.offset;
    }
    this.reservedBytes -= bytes;
    return bytes;
  }

  #join(lower: Run, upper: Run): void {
    this.#rehouse(upper);
    this.#runs.remove(upper);
    lower.end = upper.end;
    this.emit({ type: 'blocks-joined', block: lower.block, upper: upper.block });
  }

  #split(run: Run, address: number): Run {
    const upper = { ...run, offset: address, block: ++this.#blocks };
    this.#rehouse(upper);
    run.end = address;
    this.#runs.add(upper);
    this.emit({ type: 'block-split', block: run.block, offset: address - run.offset, upper: upper.block });
    return upper;
  }

  #rehouse({ offset, end }: Span): void {
    for (const _ of overlapping(this.#tensors, offset, end)) this.#rehoused++;
    if (this.#rehoused > mostRehoused) {
      throw invalidFile(`Its mappings pass the limit of ${mostRehoused} tensors moved from one segment to another.`);
    }
  }
}

const mainPool = Object.freeze({});
