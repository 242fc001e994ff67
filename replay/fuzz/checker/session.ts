import {
  type Allocation,
  type Allocator,
  AllocatorError,
  type AllocatorEvent,
  type CopyPass,
  type DefragmentationContext,
  type DefragmentationMove,
  type ErrorCode,
  type EventOf,
  type VirtualBlock,
} from '../../../src/index.js';
import type { DefragmentationDescription } from '../../../src/internal.js';
import type { Reach } from '../reach.js';
import { highestEnd, linearOffset, lowestOffset, roundUp } from './geometry.js';
import { HeldStates } from './history.js';
import { Labelled } from './labelled.js';
import { type Block, type Model, ModelRange, type ModelResource, type ModelSpace, type Move } from './model.js';
import { expectSame, violate } from './violation.js';

/** A defragmentation that is under way. */
export interface SessionContext {
  readonly label: number;
  slot: number;
  id: DefragmentationContext;
  readonly description: DefragmentationDescription;
  readonly pool: ModelSpace | undefined;
  /** The moves of the open pass. */
  readonly moves: Move[];
  /** What the open pass gave: one by hand, or one with recorded copies. */
  byHand?: DefragmentationMove[];
  recorded?: { readonly pass: CopyPass; readonly resources: ModelResource[] };
  /** The allocations that the step under way moved. */
  readonly moved: Set<ModelRange>;
  bytesMoved: number;
  allocationsMoved: number;
  /** How many passes there have been since the program last made an allocation. */
  passes: number;
  movesBeforeBreak: number;
  wasInterrupted: boolean;
  isFinished: boolean;
}

/** A place, as the allocator tells it. */
export interface Told {
  readonly offset: number;
  readonly size: number;
  readonly name: string | undefined;
  readonly userData: unknown;
}

/** An allocator or a virtual block under test, beside the checker's model of it. */
export abstract class Session<Subject extends Allocator | VirtualBlock = Allocator | VirtualBlock> {
  readonly allocations = new Labelled<ModelRange>();
  readonly contexts = new Labelled<SessionContext>();
  readonly history: HeldStates;
  /** The public calls made, apart from the checker's own questions. */
  calls = 0;
  step = 0;
  /** What the last call threw. */
  error: AllocatorError | undefined;
  /** An id that was live once. */
  staleId: Allocation | undefined;
  /** The defragmentation that the step under way works on. */
  context: SessionContext | undefined;
  private readonly byId = new Map<number, ModelRange>();
  private lastId = 0;
  private thrownAside: unknown;

  constructor(
    readonly subject: Subject,
    readonly model: Model,
    readonly reach: Reach,
  ) {
    this.history = new HeldStates(subject, reach);
    subject.events$.subscribe((event) => this.hear(event));
  }

  /** The block of an allocation, from its info. */
  abstract blockOf(info: Told): Block;
  /** The checks after every step. */
  abstract settle(): void;
  /** The checks that walk everything. */
  abstract audit(): void;
  /** Destroys the subject, and checks what it leaves. */
  abstract end(): void;
  /** Gives back what a run holds, however it ended. */
  abstract release(): void;

  beginStep(): void {
    this.step++;
    this.context = undefined;
  }

  /** Makes one public call. A refusal goes to `error`, and anything else that is thrown ends the run. */
  attempt<T>(call: () => T): T | undefined {
    this.calls++;
    let result: T | undefined;
    try {
      result = call();
      // Only now, since the program's hooks make calls of their own.
      this.error = undefined;
    } catch (error) {
      if (!(error instanceof AllocatorError)) throw this.thrownAside ?? error;
      this.error = error;
    }
    if (this.thrownAside) throw this.thrownAside;
    return result;
  }

  /** Checks how the last call ended: with this code, or with none. */
  expectOutcome(code: ErrorCode | undefined): void {
    const { error } = this;
    if (error?.code === code) return;
    const outcome = error ? `threw ${error.code} (${error.message})` : 'succeeded';
    violate('outcome', `the call ${outcome}, and should have ${code ? `thrown ${code}` : 'succeeded'}`);
  }

  /** Makes a call that must succeed. */
  demand<T>(call: () => T): T {
    const result = this.attempt(call);
    this.expectOutcome(undefined);
    return result as T;
  }

  /** Makes a call that must be refused. */
  refuse(code: ErrorCode, call: () => unknown): void {
    this.attempt(call);
    this.expectOutcome(code);
    this.reach['misuse refused']++;
  }

  /** Checks a new allocation's place, and takes it into the model. */
  admit(range: ModelRange, label: number): void {
    const { block, offset, size } = range;
    const { reach } = this;
    if (block.space.description.algorithm === 'linear' && !block.dedicated) {
      expectSame(
        'placement',
        `the offset of linear allocation ${range.id}`,
        offset,
        linearOffset(block, range, range.upper),
      );
      if (range.upper) reach['upper stack']++;
      else if (offset === 0 && block.ranges.some(({ upper }) => !upper)) reach['ring wrap']++;
    }
    const index = this.reserve(range);
    range.label = label;
    this.allocations.add(range);
    if (offset > 2 ** 32) reach['offset past 4 GiB']++;
    if (index > 0 && block.space.granularity > 1) {
      const lower = block.ranges[index - 1];
      const unpadded = roundUp(lower.offset + lower.size + block.space.margin, range.alignment);
      if (lowestOffset(block, index, range) > unpadded) reach['granularity padding']++;
    }
    if (!block.dedicated && highestEnd(block, index + 1, range) - lowestOffset(block, index, range) === size) {
      reach['exact fit']++;
    }
    for (const context of this.contexts.all) {
      context.passes = 0;
      if (context.moves.length > 0) reach['allocation during a pass']++;
    }
  }

  /** Takes an allocation that was freed out of the model. */
  dismiss(range: ModelRange): void {
    if (this.allocations.has(range)) this.allocations.remove(range);
    this.staleId = range.id as Allocation;
    this.expectRevoked(range);
    if (range.resource) range.resource.owner = undefined;
    range.freed = true;
    range.persistent = false;
    range.mapCount = 0;
    if (range.move) this.reach['free during a pass']++;
    else this.vacate(range);
  }

  rangeOf(id: number): ModelRange | undefined {
    return this.byId.get(id);
  }

  expectRevoked(range: ModelRange): void {
    if (!range.view) return;
    if (range.view.length > 0) violate('contents', `an array over allocation ${range.id} outlives its mapping`);
    range.view = undefined;
    this.reach['view revoked']++;
  }

  /** Checks that the subject still tells of an allocation what the model holds. */
  checkAllocation(range: ModelRange): void {
    const info = this.subject.getAllocationInfo(range.id as Allocation);
    const isSame = info.offset === range.offset && info.size === range.size && this.blockOf(info) === range.block;
    if (!isSame) {
      const told = `${info.size} bytes at ${info.offset}`;
      violate(
        'allocation',
        `allocation ${range.id} was ${range.size} bytes at ${range.offset}, and is ${told} or in another block`,
      );
    }
    if (info.name !== range.name) expectSame('allocation', `the name of ${range.id}`, info.name, range.name);
    if (info.userData !== range.userData) {
      expectSame('allocation', `the user data of ${range.id}`, info.userData, range.userData);
    }
  }

  protected reserve(range: ModelRange): number {
    if (!(range.id > this.lastId)) violate('allocation', `the id ${range.id} does not come after ${this.lastId}`);
    this.lastId = range.id;
    this.byId.set(range.id, range);
    return this.model.insert(range);
  }

  /** For what the allocator does by itself. */
  protected follow(_event: AllocatorEvent): void {}

  private vacate(range: ModelRange): void {
    this.byId.delete(range.id);
    this.model.remove(range);
  }

  /** Moves are followed through events, since one call of `defragment` runs many passes. */
  private hear(event: AllocatorEvent): void {
    this.history.note(event);
    if (this.thrownAside) return;
    try {
      this.follow(event);
      if (!this.context) return;
      if (event.type === 'move-planned') this.beginMove(this.context, event);
      else if (event.type === 'move-ended') this.endMove(this.context, event);
      else if (event.type === 'pass-ended') this.context.moves.length = 0;
    } catch (error) {
      // rxjs would turn it into an uncaught exception.
      this.thrownAside = error;
    }
  }

  private beginMove({ description, pool, moves }: SessionContext, event: EventOf<'move-planned'>): void {
    const source = this.byId.get(event.allocation);
    const which = `allocation ${event.allocation}`;
    if (!source || source.move || source.freed || source.isRetired)
      violate('defragmentation', `${which} is not free to move`);
    const info = this.subject.getAllocationInfo(event.target as Allocation);
    const target = new ModelRange(event.target, this.blockOf(info), info.offset, source);
    const { space, dedicated } = source.block;
    if (dedicated || target.block.space !== space || space.id !== (pool?.id ?? 0)) {
      violate('defragmentation', `${which} is dedicated, or its move is not within the pool`);
    }
    if (description.movableOnly && !source.movable) violate('defragmentation', `${which} is not movable`);
    expectSame('defragmentation', `the size of the target of ${which}`, info.size, source.size);
    this.reserve(target);
    source.move = { source, target, operation: undefined };
    moves.push(source.move);
    const { maxAllocationsPerPass, maxBytesPerPass } = description;
    const bytes = maxBytesPerPass ? moves.reduce((sum, move) => sum + move.source.size, 0) : 0;
    if (moves.length > (maxAllocationsPerPass || moves.length) || bytes > (maxBytesPerPass ?? 0)) {
      violate('limits', `a pass has ${moves.length} moves, which is more or larger than its limit`);
    }
  }

  private endMove(context: SessionContext, { allocation, operation }: EventOf<'move-ended'>): void {
    const move = this.byId.get(allocation)?.move ?? violate('defragmentation', `${allocation} was not moving`);
    const { source, target } = move;
    const expected = source.freed ? 'destroy' : (move.operation ?? (operation === 'copy' ? 'copy' : 'ignore'));
    expectSame('defragmentation', `the end of the move of allocation ${allocation}`, operation, expected);
    source.move = undefined;
    this.vacate(target);
    this.reach[operation === 'copy' ? 'move' : operation === 'ignore' ? 'ignored move' : 'destroyed move']++;
    if (source.freed) this.vacate(source);
    else if (operation === 'destroy') this.dismiss(source);
    if (operation !== 'copy') return;
    this.model.remove(source);
    source.block = target.block;
    source.offset = target.offset;
    this.model.insert(source);
    this.expectRevoked(source);
    if (source.isMapped) this.reach['mapped move']++;
    context.moved.add(source);
    context.bytesMoved += source.size;
    context.allocationsMoved++;
  }
}
