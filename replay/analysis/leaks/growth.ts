import type { AllocatorEvent } from '../../../src/index.js';
import { isOutOfMemory } from '../../../src/internal.js';
import type { TraceCapabilities } from '../../trace/capabilities.js';
import type { Stack } from '../../trace/stack.js';
import { Census, type CensusWatcher, Member, newMember } from '../census.js';
import { isFailure } from '../failure.js';
import { byAge } from '../groups.js';
import type { Walk } from '../walk.js';
import { History } from './history.js';
import type { Trend } from './rule.js';
import { findTrends } from './search.js';
import { SeriesTable } from './series.js';

/** Over fewer frames, loading looks just like growth. */
export const fewestFrames = 20;
const fewestRounds = 8;
/** A program with fewer frames does not work in frames, though it may show a picture. */
const framesThatCount = 3;

/**
 * Follows a walk, and learns how long each kind of allocation lives. Its clock ticks with each frame. With no frames
 * it ticks with each round, where the program turns from other work to allocating, and so stands still during a load.
 */
export class Growth implements CensusWatcher {
  readonly census = new Census(this);
  /** How many have begun in the trace. */
  frames = 0;
  /** The time, in frames or rounds. */
  now = 0;
  /** In WebGPU: what the garbage collector took. */
  readonly collected: Member[] = [];
  /** What was never destroyed, of a device that was, and is no longer in the state. */
  readonly leakedEarlier: Member[] = [];
  /** One allocation for each stack that has freed some. */
  readonly freedByStack = new Map<Stack, Member>();
  /** What the program has freed since it last did anything else. A teardown says nothing of usual lives. */
  private released: Member[] = [];
  private releasedAt: number[] = [];
  /** Where the program allocates device memory itself, by block. */
  private readonly blocks = new Map<number, Member>();
  private table = new SeriesTable();
  private isTurning = false;
  private newest = 0;
  /** The time and event of a failure for lack of memory that no allocation has followed. */
  private ranOut: { readonly now: number; readonly event: number } | undefined;

  constructor(private readonly capabilities: TraceCapabilities) {}

  get countsFrames(): boolean {
    return this.frames >= framesThatCount;
  }

  /** The trace is long enough to tell growth from loading. */
  get canJudge(): boolean {
    return this.capabilities.history && this.now >= (this.countsFrames ? fewestFrames : fewestRounds);
  }

  /** The event at which memory ran out for good, if it did. */
  get outOfMemoryAt(): number | undefined {
    return this.ranOut?.event;
  }

  start(walk: Walk): void {
    this.census.start(walk);
    for (const { id, size } of this.capabilities.separateResources ? walk.ledger.blocks() : []) {
      this.blocks.set(id, Object.assign(new Member(), { size, what: 'block' }));
    }
  }

  follow(event: AllocatorEvent, walk: Walk): void {
    this.census.follow(event, walk);
    if (event.type === 'frame-began') this.beginFrame();
    else if (event.type === 'marked') this.isTurning = true;
    // A load writes to what it has just made. A step of some computation goes back to an older buffer.
    else if (event.type === 'mapped' || event.type === 'copied') this.isTurning ||= this.isOld(event.allocation);
    else if (isFailure(event)) this.fail(event, walk);
    else if (this.capabilities.separateResources) this.followBlocks(event, walk);
  }

  made(member: Member): void {
    if ((member.request?.pagesLeft ?? 1) <= 1) this.ranOut = undefined;
    this.settle();
    if (this.isTurning && !this.countsFrames) this.now++;
    this.isTurning = false;
    member.born = this.now;
    this.newest = Math.max(this.newest, member.id);
  }

  gone(member: Member, event: AllocatorEvent): void {
    if (event.type === 'freed' && event.undone) return;
    if (event.type === 'freed' && event.collected) {
      this.collected.push(member);
      return;
    }
    this.isTurning = true;
    this.released.push(member);
    this.releasedAt.push(this.now);
    if (member.stack && !this.freedByStack.has(member.stack)) this.freedByStack.set(member.stack, member);
  }

  /** What the program holds besides allocations: device memory that nothing is bound to. */
  othersHeld({ ledger }: Walk): Member[] {
    return [...this.blocks].flatMap(([id, member]) => (ledger.block(id)?.allocationCount === 0 ? [member] : []));
  }

  /** What was piling up before the program ran out of memory or began its teardown. Ask once, after the walk. */
  findTrends(held: readonly Member[]): Trend[] {
    if (!this.canJudge) return [];
    const late = this.released.filter(({ what }) => what !== 'block');
    const survivors = late.length === 0 ? held : [...held, ...late].sort(byAge);
    for (const member of survivors) this.table.of(member, true).survivors.push(member);
    return findTrends(this.table.all, { now: this.ranOut?.now ?? this.now, countsFrames: this.countsFrames });
  }

  private isOld(allocation: number): boolean {
    return !this.countsFrames && allocation < this.newest - 1;
  }

  private beginFrame(): void {
    if (++this.frames === framesThatCount) this.switchToFrames();
    if (!this.ranOut) this.settle();
    if (this.countsFrames) this.now = this.frames;
  }

  private switchToFrames(): void {
    for (const member of [...this.census.members.values(), ...this.blocks.values()]) member.born = 0;
    this.table = new SeriesTable();
    [this.released, this.releasedAt, this.ranOut] = [[], [], undefined];
  }

  private fail(event: Extract<AllocatorEvent, { code: unknown }>, { events }: Walk): void {
    if (this.ranOut || !isOutOfMemory(event.code) || ('handled' in event && event.handled)) return;
    this.settle();
    this.ranOut = { now: this.now, event: events };
  }

  private followBlocks(event: AllocatorEvent, walk: Walk): void {
    if (event.type === 'block-allocated') {
      const member = Object.assign(newMember(event.size, walk), { what: 'block' } as const);
      this.blocks.set(event.block, member);
      this.made(member);
    } else if (event.type === 'block-freed') {
      this.gone(this.blocks.get(event.block) as Member, event);
      this.blocks.delete(event.block);
    }
  }

  /** The program goes on, so what it has freed had lived its usual life. */
  private settle(): void {
    const { released, releasedAt } = this;
    if (released.length === 0) return;
    for (let index = 0; index < released.length; index++) {
      const { born, size } = released[index];
      if (releasedAt[index] === born) continue;
      const series = this.table.of(released[index]);
      series.history ??= new History();
      series.history.record(born, releasedAt[index], size);
    }
    [this.released, this.releasedAt] = [[], []];
  }
}
