import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import { BinaryWriter, encodeEnd } from '../../trace/binary/binary-writer.js';
import { checkpointInterval } from '../../trace/checkpoints.js';
import { joinBytes } from '../../trace/io/byte-source.js';
import { messageOf } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import type { TraceHeader } from '../../trace/trace.js';
import { MemoryWindow } from '../memory-window.js';
import { allocationKindOf, partsOf } from './checkpoint.js';
import type { Failure, TrackedResource } from './resources.js';

/** What happened, before it has ids. */
export type Fact =
  | { readonly is: 'created' | 'destroyed' | 'collected' | 'mapped' | 'unmapped'; readonly resource: TrackedResource }
  | { readonly is: 'named'; readonly resource: TrackedResource; readonly name: string | undefined }
  | { readonly is: 'failed'; readonly resource: TrackedResource; readonly failure: Failure }
  | { readonly is: 'event'; readonly event: AllocatorEvent; readonly stack?: Stack | undefined };

/** A reader's limit on blocks. */
const mostLive = 2 ** 20;
const noOptions = {};

/** Turns facts into a trace, in which each resource is an allocation in a dedicated block of the same id. */
export class FactWriter {
  error: Error | undefined = undefined;
  readonly live = new Set<TrackedResource>();
  nextId = 1;
  frame = 0;
  frameCount = 0;
  private readonly window: MemoryWindow;
  private readonly writer: BinaryWriter;
  private checkpointedAt = 0;
  private checkpointBytes = 0;

  constructor(
    header: TraceHeader,
    private readonly windowBytes: number | undefined,
    private readonly onError: (error: Error) => void,
  ) {
    this.window = new MemoryWindow(windowBytes ?? Number.POSITIVE_INFINITY);
    this.writer = new BinaryWriter(this.window, header, false);
    this.checkpoint();
  }

  /** The whole trace so far. */
  bytes(): Uint8Array {
    const { writer } = this;
    if (this.error === undefined) writer.flush();
    const ending = this.error ? { truncated: true, notes: [this.error.message] } : { truncated: false };
    // A window drops segments, which moves the others.
    const end = encodeEnd(writer.events, ending, this.windowBytes === undefined ? writer.index : undefined);
    return joinBytes([...this.window.chunks(), end]);
  }

  write(fact: Fact, time: number): void {
    if (this.error !== undefined) return;
    try {
      if (this.checkpointIsDue()) this.checkpoint();
      if (fact.is === 'event') this.writeEvent(fact.event, time, fact.stack);
      else if (fact.is === 'created') this.writeCreated(fact.resource, time);
      else if (fact.is === 'failed') this.writeFailed(fact.resource, fact.failure, time);
      else if (fact.resource.id !== 0) this.writeChange(fact, time);
    } catch (cause) {
      this.error = new Error(`The recording stopped after ${this.writer.events} events: ${messageOf(cause)}.`, {
        cause,
      });
      this.onError(this.error);
    }
  }

  private emit(event: AllocatorEvent, time: number, stack?: Stack): void {
    this.writer.event(event, time, undefined, stack);
  }

  private writeEvent(event: AllocatorEvent, time: number, stack: Stack | undefined): void {
    this.emit(event, time, stack);
    if (event.type !== 'frame-began') return;
    this.frame = event.frame;
    this.frameCount++;
  }

  private writeCreated(resource: TrackedResource, time: number): void {
    const { size, name, buffer, image, failure } = resource;
    if (failure) this.writeFailed(resource, failure, time);
    // An empty buffer is valid and holds nothing, and a trace has no such allocation.
    if (failure || size === 0) return;
    if (this.live.size === mostLive) {
      this.writer.flush();
      throw new Error(`a trace holds at most ${mostLive} live resources`);
    }
    const id = this.nextId++;
    resource.id = id;
    this.live.add(resource);
    this.emit({ type: 'block-allocated', block: id, memoryType: 0, size, dedicated: true }, time);
    const [call, kind] = [callOf(resource), allocationKindOf(resource)];
    const event = {
      type: 'allocated',
      allocation: id,
      call,
      size,
      alignment: 1,
      kind,
      options: noOptions,
      name,
      buffer,
      image,
      block: id,
      offset: 0,
      after: 0,
    } as const;
    this.emit(event, time, resource.stack);
    if (resource.mapped) this.emit({ type: 'mapped', allocation: id }, time);
  }

  private writeChange(fact: Exclude<Fact, { is: 'event' }>, time: number): void {
    const { resource, is } = fact;
    const allocation = resource.id;
    if (fact.is === 'named') {
      resource.name = fact.name;
      this.emit({ type: 'named', allocation, name: fact.name }, time);
    } else if (is === 'mapped' || is === 'unmapped') {
      if (resource.mapped !== (is === 'mapped')) this.emit({ type: is, allocation }, time);
      resource.mapped = is === 'mapped';
    } else this.writeFreed(resource, { type: 'freed', allocation, collected: is === 'collected' || undefined }, time);
  }

  private writeFreed(resource: TrackedResource, event: AllocatorEvent, time: number): void {
    this.emit(event, time);
    this.emit({ type: 'block-freed', block: resource.id }, time);
    this.live.delete(resource);
    resource.id = 0;
  }

  private writeFailed(resource: TrackedResource, { cause, handled }: Failure, time: number): void {
    const { id, size, name, buffer, image } = resource;
    if (id !== 0) this.writeFreed(resource, { type: 'freed', allocation: id, undone: true }, time);
    const request = {
      call: callOf(resource),
      size,
      alignment: 1,
      kind: allocationKindOf(resource),
      name,
      buffer,
      image,
    };
    const attempts = [{ memoryType: 0, reason: cause === 'limit' ? 'heap-limit' : 'driver' } as const];
    const flags = { handled: handled || undefined, injected: cause === 'injected' || undefined };
    const outcome = { code: 'OUT_OF_DEVICE_MEMORY', attempts, ...flags } as const;
    this.emit({ type: 'allocation-failed', ...request, options: noOptions, ...outcome }, time, resource.stack);
  }

  /** In a window, no sooner than the events outweigh the last checkpoint: else it would hold little but checkpoints. */
  private checkpointIsDue(): boolean {
    const { writer, checkpointBytes } = this;
    if (this.windowBytes !== undefined) {
      return writer.segmentBytes - checkpointBytes >= Math.max(this.window.segmentBytes, checkpointBytes);
    }
    return writer.events - this.checkpointedAt >= checkpointInterval(this.live.size, writer.events);
  }

  private checkpoint(): void {
    const { writer } = this;
    // Nothing reads a window's index, and it would grow for as long as the program runs.
    if (this.windowBytes !== undefined) writer.index.length = 0;
    writer.writeCheckpoint({ allocations: this.live.size, parts: partsOf(this) });
    this.checkpointedAt = writer.events;
    this.checkpointBytes = writer.segmentBytes;
  }
}

const callOf = ({ buffer, image }: TrackedResource): EventOf<'allocated'>['call'] =>
  buffer ? 'createBuffer' : image ? 'createImage' : 'allocateMemory';
