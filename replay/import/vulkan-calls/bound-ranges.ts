import type { AllocationRequest, ResourceType } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { EventQueue } from './event-queue.js';
import { firstWhere, type Span, SpanList } from './span-list.js';

/** One resource, or one plane of it, bound to memory. */
export interface ResourceBinding {
  readonly type: ResourceType;
  readonly offset: number;
  readonly request: AllocationRequest;
  /** It is a part of a sparse resource, which goes on when the part is taken away. */
  readonly sparse: boolean;
  readonly stack: Stack | undefined;
  name: string | undefined;
  /** The allocation that held it when its memory was freed. */
  lostAllocation: number | undefined;
}

/** Bindings that overlap one another, by offset. They are one allocation, which covers their union. */
interface Union extends Span {
  readonly allocation: number;
  bindings: ResourceBinding[];
  /** The binding whose name the allocation has. */
  namedBy: ResourceBinding | undefined;
  mapped: boolean;
}

/** A map of more allocations than this is of their block, and tells nothing of any one of them. */
const mostMapped = 16;

function endOf(binding: ResourceBinding): number {
  return binding.offset + binding.request.size;
}

/** What is bound to one `VkDeviceMemory`. Vulkan lets resources overlap, and the state holds disjoint ranges. */
export class BoundRanges {
  readonly #unions = new SpanList<Union>();
  #mapped: Union[] = [];
  #memoryName: string | undefined;

  constructor(
    private readonly block: number,
    private readonly size: number,
    private readonly sink: EventQueue,
  ) {}

  get isEmpty(): boolean {
    return this.#unions.from(0) === undefined;
  }

  /** Adds a binding: as a new allocation, or to the one that it overlaps. */
  bind(binding: ResourceBinding): void {
    binding.name ??= this.#inheritedName(binding);
    const { offset, request, name } = binding;
    const union = this.#unions.from(offset);
    if (union && union.offset < endOf(binding)) this.#alias(binding, union);
    else this.#insert([binding], offset, name === undefined ? request : { ...request, name });
  }

  /** Takes a binding away. It does nothing once the memory is freed. */
  unbind(binding: ResourceBinding): void {
    const union = this.#unions.from(binding.offset);
    if (union === undefined) return;
    if (union.bindings.length === 1) {
      const { allocation } = union;
      this.#remove(union);
      this.sink.emit(
        binding.sparse ? { type: 'freed', allocation } : { type: 'freed', allocation, resource: binding.type },
      );
      return;
    }
    union.bindings.splice(union.bindings.indexOf(binding), 1);
    if (!binding.sparse) this.sink.emit({ type: 'resource-destroyed', resource: binding.type });
    const [lowest] = union.bindings;
    // Many aliases of one range, or many inside a large one, would otherwise be walked at each one's end.
    const stillCovered = lowest.offset <= binding.offset && endOf(lowest) >= endOf(binding);
    if (!stillCovered || union.namedBy === binding) this.#regroup(union);
  }

  /** Names a binding. An allocation of several keeps the name of the first that had one. */
  rename(binding: ResourceBinding, ownName: string | undefined): void {
    const name = ownName ?? this.#inheritedName(binding);
    const union = this.#unions.from(binding.offset);
    if (union === undefined || name === binding.name) return;
    binding.name = name;
    if ((union.namedBy ?? binding) === binding) this.#nameAfter(union, isNamed(binding) ? binding : undefined);
  }

  /** Blocks have no names, so the memory's goes to a resource that fills it and has none of its own. */
  renameMemory(name: string | undefined): void {
    const heirs = this.#unions.from(0)?.bindings.filter((binding) => binding.name === this.#inheritedName(binding));
    this.#memoryName = name;
    for (const binding of heirs ?? []) this.rename(binding, undefined);
  }

  /** Marks the allocations from `offset` up to `end` as mapped. */
  map(offset: number, end: number): void {
    this.unmap();
    const covered: Union[] = [];
    for (let union = this.#unions.from(offset); union && union.offset < end; union = this.#unions.from(union.end)) {
      if (covered.push(union) > mostMapped) return;
    }
    this.#mapped = covered;
    for (const union of covered) {
      union.mapped = true;
      this.sink.emit({ type: 'mapped', allocation: union.allocation });
    }
  }

  unmap(): void {
    for (const union of this.#mapped.splice(0)) {
      if (union.mapped) this.sink.emit({ type: 'unmapped', allocation: union.allocation });
      union.mapped = false;
    }
  }

  /** Frees the memory, and first whatever is still bound to it. */
  free(): void {
    this.#mapped = [];
    for (const { allocation, bindings } of this.#unions.takeAll()) {
      for (const binding of bindings) binding.lostAllocation = allocation;
      this.sink.emit({ type: 'freed', allocation });
    }
    this.sink.emit({ type: 'block-freed', block: this.block });
  }

  #inheritedName({ request }: ResourceBinding): string | undefined {
    return request.size === this.size ? this.#memoryName : undefined;
  }

  #remove(union: Union): void {
    union.mapped = false;
    this.#unions.remove(union);
  }

  #insert(bindings: ResourceBinding[], offset: number, request: AllocationRequest): void {
    const allocation = this.sink.newAllocation();
    const after = this.#unions.before(offset)?.allocation ?? 0;
    const namedBy = bindings.find(isNamed);
    this.#unions.add({ allocation, offset, end: offset + request.size, bindings, namedBy, mapped: false });
    this.sink.emit({ type: 'allocated', allocation, block: this.block, offset, after, ...request }, bindings[0].stack);
  }

  #regroup(union: Union): void {
    const [kept, ...others] = overlappingRuns(union.bindings);
    union.bindings = kept.bindings;
    this.#resize(union, kept.offset, kept.end);
    if (union.namedBy && !kept.bindings.includes(union.namedBy)) this.#nameAfter(union, kept.bindings.find(isNamed));
    for (const { bindings, offset, end } of others)
      this.#insert(bindings, offset, splitRequest(bindings, end - offset));
  }

  #alias(binding: ResourceBinding, union: Union): void {
    let end = Math.max(union.end, endOf(binding));
    for (let next = this.#unions.from(union.end); next && next.offset < end; next = this.#unions.from(union.end)) {
      this.#remove(next);
      this.sink.emit({ type: 'freed', allocation: next.allocation });
      for (const other of next.bindings) union.bindings.push(other);
      end = Math.max(end, next.end);
    }
    const rank = firstWhere(union.bindings, (other) => other.offset > binding.offset);
    union.bindings.splice(rank, 0, binding);
    this.#resize(union, Math.min(union.offset, binding.offset), end);
    const { size, alignment, buffer, image } = binding.request;
    this.sink.emit(
      {
        type: 'bound',
        allocation: union.allocation,
        offset: binding.offset - union.offset,
        resource: binding.type,
        size,
        alignment,
        ...(buffer && { buffer }),
        ...(image && { image }),
      },
      binding.stack,
    );
    if (union.namedBy === undefined && isNamed(binding)) this.#nameAfter(union, binding);
  }

  #resize(union: Union, offset: number, end: number): void {
    if (offset === union.offset && end === union.end) return;
    union.offset = offset;
    union.end = end;
    this.sink.emit({ type: 'resized', allocation: union.allocation, offset, size: end - offset });
  }

  #nameAfter(union: Union, binding: ResourceBinding | undefined): void {
    union.namedBy = binding;
    this.sink.emit({ type: 'named', allocation: union.allocation, ...(binding && { name: binding.name }) });
  }
}

function isNamed(binding: ResourceBinding): boolean {
  return binding.name !== undefined;
}

/** Cuts bindings, in order of offset, wherever none of them reaches across. */
function overlappingRuns(bindings: readonly ResourceBinding[]): Pick<Union, 'offset' | 'end' | 'bindings'>[] {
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

function splitRequest(bindings: readonly ResourceBinding[], size: number): AllocationRequest {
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
