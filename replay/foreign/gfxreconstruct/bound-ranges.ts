import type { AllocatorEvent } from '../../../src/events/events.js';
import type { AllocationRequest } from '../../../src/events/requests.js';
import type { ResourceType } from './descriptions.js';

/** One resource, or one plane of it, bound to memory. */
export interface Binding {
  readonly type: ResourceType;
  readonly offset: number;
  readonly request: AllocationRequest;
  name: string | undefined;
}

/** Bindings that overlap one another, by offset. They are one allocation, which covers their union. */
interface Union {
  readonly allocation: number;
  offset: number;
  end: number;
  bindings: Binding[];
  /** The binding whose name the allocation has. */
  namedBy: Binding | undefined;
}

/** Where the events go, and where allocations get their ids. */
export interface EventSink {
  emit(event: AllocatorEvent): void;
  newAllocation(): number;
}

function endOf(binding: Binding): number {
  return binding.offset + binding.request.size;
}

/** The index of the first item for which `isPast` holds. It must hold for all after that one. */
function firstWhere<T>(items: readonly T[], isPast: (item: T) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (isPast(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** What is bound to one `VkDeviceMemory`. Vulkan lets resources overlap, and the state holds disjoint ranges. */
export class BoundRanges {
  #unions: Union[] = [];

  constructor(
    private readonly block: number,
    private readonly sink: EventSink,
  ) {}

  /** Adds a binding: as a new allocation, or to the one that it overlaps. */
  bind(binding: Binding): void {
    const { offset, request, name } = binding;
    const first = this.#indexAt(offset);
    const past = firstWhere(this.#unions, (union) => union.offset >= endOf(binding));
    if (first < past) {
      this.#alias(binding, first, past);
      return;
    }
    this.#insert(first, [binding], offset, endOf(binding), name === undefined ? request : { ...request, name });
  }

  /** Takes a binding away. It does nothing once the memory is freed. */
  unbind(binding: Binding): void {
    const index = this.#indexAt(binding.offset);
    const union = this.#unions[index];
    if (union === undefined) return;
    if (union.bindings.length === 1) {
      this.#unions.splice(index, 1);
      this.sink.emit({ type: 'freed', allocation: union.allocation, resource: binding.type });
      return;
    }
    union.bindings.splice(union.bindings.indexOf(binding), 1);
    this.sink.emit({ type: 'resource-destroyed', resource: binding.type });
    const [kept, ...others] = overlappingRuns(union.bindings);
    union.bindings = kept.bindings;
    this.#resize(union, kept.offset, kept.end);
    if (union.namedBy && !kept.bindings.includes(union.namedBy)) this.#nameAfter(union, kept.bindings.find(isNamed));
    for (const [rank, { bindings, offset, end }] of others.entries()) {
      this.#insert(index + 1 + rank, bindings, offset, end, splitRequest(bindings, end - offset));
    }
  }

  /** Names a binding. An allocation of several keeps the name of the first that had one. */
  rename(binding: Binding, name: string | undefined): void {
    const union = this.#unions[this.#indexAt(binding.offset)];
    if (union === undefined || name === binding.name) return;
    binding.name = name;
    if ((union.namedBy ?? binding) === binding) this.#nameAfter(union, isNamed(binding) ? binding : undefined);
  }

  /** Frees the memory, and first whatever is still bound to it. */
  free(): void {
    for (const { allocation } of this.#unions) this.sink.emit({ type: 'freed', allocation });
    this.#unions = [];
    this.sink.emit({ type: 'block-freed', block: this.block });
  }

  #indexAt(offset: number): number {
    return firstWhere(this.#unions, (union) => union.end > offset);
  }

  #insert(index: number, bindings: Binding[], offset: number, end: number, request: AllocationRequest): void {
    const allocation = this.sink.newAllocation();
    const after = index > 0 ? this.#unions[index - 1].allocation : 0;
    this.#unions.splice(index, 0, { allocation, offset, end, bindings, namedBy: bindings.find(isNamed) });
    this.sink.emit({ type: 'allocated', allocation, block: this.block, offset, after, ...request });
  }

  #alias(binding: Binding, first: number, past: number): void {
    const union = this.#unions[first];
    const end = Math.max(this.#unions[past - 1].end, endOf(binding));
    for (const swallowed of this.#unions.splice(first + 1, past - first - 1)) {
      this.sink.emit({ type: 'freed', allocation: swallowed.allocation });
      for (const other of swallowed.bindings) union.bindings.push(other);
    }
    const rank = firstWhere(union.bindings, (other) => other.offset > binding.offset);
    union.bindings.splice(rank, 0, binding);
    this.#resize(union, Math.min(union.offset, binding.offset), end);
    const { size, alignment, buffer, image } = binding.request;
    this.sink.emit({
      type: 'bound',
      allocation: union.allocation,
      offset: binding.offset - union.offset,
      resource: binding.type,
      size,
      alignment,
      ...(buffer && { buffer }),
      ...(image && { image }),
    });
    if (union.namedBy === undefined && isNamed(binding)) this.#nameAfter(union, binding);
  }

  #resize(union: Union, offset: number, end: number): void {
    if (offset === union.offset && end === union.end) return;
    union.offset = offset;
    union.end = end;
    this.sink.emit({ type: 'resized', allocation: union.allocation, offset, size: end - offset });
  }

  #nameAfter(union: Union, binding: Binding | undefined): void {
    union.namedBy = binding;
    this.sink.emit({ type: 'named', allocation: union.allocation, ...(binding && { name: binding.name }) });
  }
}

function isNamed(binding: Binding): boolean {
  return binding.name !== undefined;
}

/** Cuts bindings, in order of offset, wherever none of them reaches across. */
function overlappingRuns(bindings: readonly Binding[]): Pick<Union, 'offset' | 'end' | 'bindings'>[] {
  const runs: ReturnType<typeof overlappingRuns> = [];
  let run: (typeof runs)[number] | undefined;
  for (const binding of bindings) {
    if (run === undefined || binding.offset >= run.end) {
      run = { offset: binding.offset, end: 0, bindings: [] };
      runs.push(run);
    }
    run.end = Math.max(run.end, endOf(binding));
    run.bindings.push(binding);
  }
  return runs;
}

function splitRequest(bindings: readonly Binding[], size: number): AllocationRequest {
  const { alignment, kind, memoryTypeBits, options } = bindings[0].request;
  const name = bindings.find(isNamed)?.name;
  return {
    call: 'split',
    size,
    alignment,
    kind: bindings.every((binding) => binding.request.kind === kind) ? kind : 'unknown',
    options,
    ...(memoryTypeBits !== undefined && { memoryTypeBits }),
    ...(name !== undefined && { name }),
  };
}
