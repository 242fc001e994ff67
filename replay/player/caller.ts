import {
  type Allocation,
  type AllocationOptions,
  AllocatorError,
  type AllocatorEvent,
  type DefragmentationMove,
  type Device,
  type Pool,
} from '../../src/index.js';
import {
  type AllocationRequest,
  Allocator,
  type Defragmenter,
  type EventDispatcher,
  eventPort,
  type Ledger,
  type ResourceType,
  resumeAllocator,
  VirtualBlock,
} from '../../src/internal.js';
import { type Answers, failWhenFull, ReplayDevice } from './replay-device.js';

/** A request, with what its event says of the way in which the program asked. */
export type Request = AllocationRequest & Trying;
type Trying = { readonly tried?: boolean; readonly handled?: boolean };

const isTrying = ({ tried, handled }: Trying): boolean => tried === true || handled === true;

interface Resource {
  readonly type: ResourceType;
  readonly handle: bigint;
}

/** Stands for a handle or a chain that a paper device never looks at. */
const anyHandle = 1n;

/**
 * Makes the calls that events tell of, on a live allocator or virtual block that carries on from a ledger. The ids in
 * what it is given are the live ones. A call that fails gives undefined: its event says why.
 */
export class Caller {
  readonly subject: Allocator | VirtualBlock;
  readonly dispatcher: EventDispatcher;
  readonly ledger: Ledger;
  readonly defragmenter: Defragmenter;
  private readonly paper: ReplayDevice | undefined;
  /** By allocation: its own resource, then its aliases. */
  private readonly resources = new Map<number, Resource[]>();

  /** The ledger becomes the caller's. With no device it runs on paper, where by default only a full heap fails. */
  constructor(ledger: Ledger, device?: Device, answers: Answers = failWhenFull(ledger.setup.device)) {
    this.ledger = ledger;
    this.paper = device ? undefined : new ReplayDevice(ledger.setup.device);
    this.subject = ledger.setup.virtual
      ? new VirtualBlock(ledger)
      : resumeAllocator(ledger, device ?? (this.paper as ReplayDevice));
    // The blocks that the ledger has were there already, whatever the answers are from now on.
    if (this.paper) this.paper.answers = answers;
    this.dispatcher = this.subject[eventPort] as EventDispatcher;
    this.defragmenter = this.subject.defragmenter;
  }

  /** Gives the allocations made: one, or `pages`. */
  allocate(request: Request, pages = 1): number[] | undefined {
    const { subject } = this;
    return this.attempt(() => {
      if (subject instanceof Allocator) return this.allocateOnDevice(subject, request, pages);
      const { size, alignment, name, options } = request;
      const made = subject[isTrying(request) ? 'tryAllocate' : 'allocate']({
        size,
        alignment,
        name,
        strategy: options.strategy,
        upperAddress: options.upperAddress,
      });
      return made && [made];
    });
  }

  free(id: number, resource: ResourceType | undefined): void {
    const { subject } = this;
    const allocation = id as Allocation;
    const made = this.resources.get(id) ?? [];
    this.resources.delete(id);
    this.attempt(() => {
      if (!(subject instanceof Allocator)) return subject.free(allocation);
      const own = made[0]?.type === resource ? made.shift()?.handle : this.paper && resource && anyHandle;
      for (const other of made) this.destroyQuietly(other);
      if (own === undefined) return subject.freeMemory(allocation);
      return resource === 'buffer' ? subject.destroyBuffer(own, allocation) : subject.destroyImage(own, allocation);
    });
  }

  /** Makes an alias, which lives until its allocation is freed. */
  alias({
    allocation,
    offset,
    buffer,
    image,
    size = 1,
    alignment = 1,
  }: Extract<AllocatorEvent, { type: 'bound' }>): void {
    const subject = this.subject as Allocator;
    this.expect({ size, alignment });
    const handle = this.attempt(() =>
      buffer
        ? subject.createAliasingBuffer2(allocation as Allocation, offset, buffer)
        : image && subject.createAliasingImage2(allocation as Allocation, offset, image),
    );
    if (handle !== undefined) this.remember(allocation, { type: buffer ? 'buffer' : 'image', handle });
  }

  /** For an event that holds no decision: it becomes a fact here as it is. */
  repeat(...events: AllocatorEvent[]): void {
    this.dispatcher.call('replay', () => {
      for (const event of events) this.dispatcher.emit(event);
    });
  }

  beginPass(context: number): DefragmentationMove[] {
    return this.attempt(() => this.subject.beginDefragmentationPass(context as never)) ?? [];
  }

  /** Ends the open pass, if there is one. */
  endPass(context: number, operationOf: (move: DefragmentationMove) => DefragmentationMove['operation']): void {
    this.attempt(() => {
      const moves = this.defragmenter.pendingMoves(context);
      for (const move of moves) move.operation = operationOf(move);
      this.subject.endDefragmentationPass(context as never, moves);
    });
  }

  /** The calls that need nothing but their event. Gives false for any other event. */
  callPlainly(event: AllocatorEvent): boolean {
    const { subject } = this;
    const call = subject instanceof Allocator ? this.allocatorCall(subject, event) : virtualCall(subject, event);
    const either = call ?? this.commonCall(event);
    if (either) this.attempt(either);
    return either !== undefined;
  }

  /** Gives a real device all its memory and resources back. */
  destroy(): void {
    for (const resource of [...this.resources.values()].flat()) this.destroyQuietly(resource);
    this.resources.clear();
    this.subject.destroy();
  }

  private allocatorCall(allocator: Allocator, event: AllocatorEvent): (() => unknown) | undefined {
    switch (event.type) {
      case 'mapped':
        return () => allocator.mapMemory(event.allocation as Allocation, 0, 0);
      case 'unmapped':
        return () => allocator.unmapMemory(event.allocation as Allocation);
      case 'pool-created':
      case 'pool-failed':
        return () => allocator[isTrying(event) ? 'tryCreatePool' : 'createPool'](event.description);
      case 'pool-destroyed':
        return () => allocator.destroyPool(event.pool as Pool);
      default:
        return undefined;
    }
  }

  private commonCall(event: AllocatorEvent): (() => unknown) | undefined {
    const { subject } = this;
    switch (event.type) {
      case 'frame-began':
        return () => subject.setCurrentFrameIndex(event.frame);
      case 'defragmentation-began':
        return () => subject.beginDefragmentation(event.description as never);
      case 'defragmentation-ended':
        return () => subject.endDefragmentation(event.context as never);
      case 'destroyed':
        return () => this.destroy();
      default:
        return undefined;
    }
  }

  private allocateOnDevice(allocator: Allocator, request: Request, pages: number): number[] | undefined {
    const { call, size, alignment, memoryTypeBits, kind, dedication, buffer, image } = request;
    const options = { usage: 'unknown', ...request.options, name: request.name } as AllocationOptions;
    const trying = isTrying(request);
    this.expect(request);
    // A usage of 0 was made up for by a chain, which no trace holds.
    const chain = (buffer ?? image)?.usage === 0 && this.paper ? { pNext: anyHandle } : undefined;
    if (buffer) {
      const made = allocator[trying ? 'tryCreateBuffer' : 'createBuffer'](
        chain ? { ...buffer, ...chain } : buffer,
        options,
      );
      return made && this.remember(made.allocation, { type: 'buffer', handle: made.buffer });
    }
    if (image) {
      const made = allocator[trying ? 'tryCreateImage' : 'createImage']({ ...image, ...chain }, options);
      return made && this.remember(made.allocation, { type: 'image', handle: made.image });
    }
    const requirements = {
      size,
      alignment,
      memoryTypeBits,
      kind,
      prefersDedicatedAllocation: dedication === 'preferred',
      requiresDedicatedAllocation: dedication === 'required',
    };
    if (call === 'allocateMemoryPages')
      return allocator[trying ? 'tryAllocateMemoryPages' : 'allocateMemoryPages'](requirements, options, pages);
    const made =
      this.paper && call === 'allocateMemoryForBuffer'
        ? allocator[trying ? 'tryAllocateMemoryForBuffer' : 'allocateMemoryForBuffer'](anyHandle, options)
        : this.paper && call === 'allocateMemoryForImage'
          ? allocator[trying ? 'tryAllocateMemoryForImage' : 'allocateMemoryForImage'](anyHandle, options)
          : allocator[trying ? 'tryAllocateMemory' : 'allocateMemory'](requirements, options);
    return made && [made];
  }

  private expect(request: Pick<AllocationRequest, 'size' | 'alignment' | 'memoryTypeBits' | 'dedication'>): void {
    if (!this.paper) return;
    this.paper.requirements = {
      size: request.size,
      alignment: request.alignment,
      memoryTypeBits: request.memoryTypeBits ?? 2 ** this.paper.profile.types.length - 1,
      prefersDedicatedAllocation: request.dedication !== undefined,
      requiresDedicatedAllocation: request.dedication === 'required',
    };
  }

  private remember(allocation: number, resource: Resource): number[] {
    this.resources.set(allocation, [...(this.resources.get(allocation) ?? []), resource]);
    return [allocation];
  }

  private destroyQuietly({ type, handle }: Resource): void {
    const { device } = this.subject as Allocator;
    if (type === 'buffer') device.destroyBuffer(handle);
    else device.destroyImage(handle);
  }

  private attempt<T>(call: () => T): T | undefined {
    try {
      return call();
    } catch (error) {
      if (error instanceof AllocatorError) return undefined;
      throw error;
    }
  }
}

function virtualCall(block: VirtualBlock, event: AllocatorEvent): (() => unknown) | undefined {
  if (event.type === 'cleared') return () => block.clear();
  return event.type === 'grown' ? () => block.grow(event.size) : undefined;
}
