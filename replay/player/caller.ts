import {
  AllocatorError,
  type AllocatorEvent,
  type DefragmentationContext,
  type DefragmentationMove,
  type Device,
  type EventOf,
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
import { type Call, callOf, formOf, invoke, orRefusal, requestCall, type Trying } from './calls.js';
import { type Answers, failWhenFull, ReplayDevice } from './replay-device.js';

interface Resource {
  readonly type: ResourceType;
  readonly handle: bigint;
}

/** Stands for a handle or a chain, which a replay device never looks at. */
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
  private readonly isVirtual: boolean;
  private readonly replayDevice: ReplayDevice | undefined;
  /** By allocation: its own resource, then its aliases. */
  private readonly resources = new Map<number, Resource[]>();

  /** The ledger becomes the caller's. With no device, a replay device gives `answers`: by default only a full heap fails. */
  constructor(ledger: Ledger, device?: Device, answers: Answers = failWhenFull(ledger.setup.device)) {
    this.ledger = ledger;
    this.isVirtual = ledger.setup.virtual !== undefined;
    this.replayDevice = device ? undefined : new ReplayDevice(ledger.setup.device);
    this.subject = this.isVirtual
      ? new VirtualBlock(ledger)
      : resumeAllocator(ledger, device ?? (this.replayDevice as ReplayDevice));
    // The blocks that the ledger has were there already, whatever the answers are from now on.
    if (this.replayDevice) this.replayDevice.answers = answers;
    this.dispatcher = this.subject[eventPort] as EventDispatcher;
    this.defragmenter = this.subject.defragmenter;
  }

  /** Shows each event to `listener` as it happens, until the function that this gives is called. */
  listen(listener: (event: AllocatorEvent) => void): () => void {
    return this.dispatcher.attach({ event: listener, driverCall() {}, callEnded() {} });
  }

  /** Gives the allocations made: one, or `pages`. */
  allocate(request: AllocationRequest & Trying, pages = request.pagesLeft): number[] | undefined {
    const call = requestCall(pages === request.pagesLeft ? request : { ...request, pagesLeft: pages }, this.isVirtual);
    const made = this.replayDevice ? this.allocateOnReplayDevice(call, request) : this.make(call, request);
    if (typeof made === 'number') return [made];
    if (made === undefined || Array.isArray(made)) return made;
    const { allocation, buffer, image } = made as { allocation: number; buffer?: bigint; image: bigint };
    this.remember(allocation, buffer === undefined ? 'image' : 'buffer', buffer ?? image);
    return [allocation];
  }

  /** With `resource`, the allocation's own buffer or image is destroyed in the same call. */
  free(allocation: number, resource: ResourceType | undefined): void {
    const made = this.resources.get(allocation) ?? [];
    this.resources.delete(allocation);
    const own = made[0]?.type === resource ? made.shift()?.handle : this.replayDevice && resource && anyHandle;
    for (const other of made) this.destroyQuietly(other);
    if (own) invoke(this.subject, resource === 'buffer' ? 'destroyBuffer' : 'destroyImage', [own, allocation]);
    else this.callPlainly({ type: 'freed', allocation });
  }

  /** Makes an alias, which lives until its allocation is freed. */
  alias(event: EventOf<'bound'>): void {
    const call = callOf(event, this.isVirtual);
    const handle = call && this.make(call);
    if (typeof handle === 'bigint') this.remember(event.allocation, event.buffer ? 'buffer' : 'image', handle);
  }

  /** For an event that holds no decision: it becomes a fact here as it is. */
  repeat(...events: AllocatorEvent[]): void {
    this.dispatcher.call('replay', () => {
      for (const event of events) this.dispatcher.emit(event);
    });
  }

  beginPass(context: number): DefragmentationMove[] {
    return (this.callPlainly({ type: 'pass-began', context, moves: 0 }) as DefragmentationMove[] | undefined) ?? [];
  }

  /** Ends the open pass, if there is one. */
  endPass(context: number, operationOf: (move: DefragmentationMove) => DefragmentationMove['operation']): void {
    orRefusal(() => {
      const moves = this.defragmenter.pendingMoves(context);
      for (const move of moves) move.operation = operationOf(move);
      this.subject.endDefragmentationPass(context as DefragmentationContext, moves);
    });
  }

  /** Makes a call that needs nothing but its event, and gives its result. */
  callPlainly(event: AllocatorEvent): unknown {
    const { subject } = this;
    if (event.type === 'destroyed') return orRefusal(() => this.destroy());
    // An array over no bytes costs nothing, and the event is the same.
    if (event.type === 'mapped') return void invoke(subject, 'mapMemory', [event.allocation, 0, 0]);
    if ((event.type === 'pool-created' || event.type === 'pool-failed') && subject instanceof Allocator) {
      subject.typeQueries.replace(event.queries ?? [], event.description.memoryTypeIndex);
    }
    const call = callOf(event, this.isVirtual);
    return call && this.make(call, event as Trying);
  }

  /** Gives a real device all its memory and resources back. */
  destroy(): void {
    for (const resource of [...this.resources.values()].flat()) this.destroyQuietly(resource);
    this.resources.clear();
    this.subject.destroy();
  }

  private make(call: Call, trying: Trying = {}, parameters: unknown[] = Object.values(call.arguments)): unknown {
    if (call.needs) this.replayDevice?.expect(call.needs);
    const result = invoke(this.subject, formOf(call.method, trying), parameters);
    return result instanceof AllocatorError ? undefined : result;
  }

  /** A replay device takes any handle or chain, so the calls that had one can be made as they were. */
  private allocateOnReplayDevice(call: Call, request: AllocationRequest & Trying): unknown {
    const { requirements, options, buffer, image } = call.arguments;
    const { call: method } = request;
    if (requirements && (method === 'allocateMemoryForBuffer' || method === 'allocateMemoryForImage')) {
      return this.make({ method, arguments: {}, needs: requirements }, request, [anyHandle, options]);
    }
    // A usage of 0 was made up for by a chain.
    const isChained = (buffer ?? image)?.usage === 0;
    return this.make(call, request, isChained ? [{ ...(buffer ?? image), pNext: anyHandle }, options] : undefined);
  }

  private remember(allocation: number, type: ResourceType, handle: bigint): void {
    this.resources.set(allocation, [...(this.resources.get(allocation) ?? []), { type, handle }]);
  }

  private destroyQuietly({ type, handle }: Resource): void {
    const { device } = this.subject as Allocator;
    if (type === 'buffer') device.destroyBuffer(handle);
    else device.destroyImage(handle);
  }
}
