import type { AllocatorEvent } from '../../../src/index.js';
import { isOutOfMemory } from '../../../src/internal.js';
import type { TraceCapabilities } from '../../trace/capabilities.js';
import type { Stack } from '../../trace/stack.js';
import { Census, type CensusWatcher, type Member } from '../census.js';
import { isFailure } from '../failure.js';
import { byAge } from '../groups.js';
import type { Walk } from '../walk.js';
import { History } from './history.js';
import { VulkanObjects } from './objects.js';
import { Replacements } from './replacements.js';
import { PyTorchRounds, Rounds } from './rounds.js';
import type { Trend } from './rule.js';
import { findTrends } from './search.js';
import { SeriesTable } from './series.js';

/** Over fewer frames, loading looks just like growth. */
export const fewestFrames = 20;
export const fewestRounds = 8;
/** A program with fewer frames does not work in frames, though it may show a picture. */
const framesThatCount = 3;

/**
 * Follows a walk, and learns how long each kind of allocation lives. Its clock ticks with each frame or, with no
 * frames, each round.
 */
export class Growth implements CensusWatcher {
  readonly census = new Census(this);
  /** How many have begun in the trace. */
  frames = 0;
  /** The time, in frames or rounds. */
  now = 0;
  /** In WebGPU: what the garbage collector took. */
  readonly collected: Member[] = [];
  readonly objects = new VulkanObjects();
  /** One allocation for each stack that has freed some. */
  readonly freedByStack = new Map<Stack, Member>();
  /** What the program has freed since it last did anything else. A teardown says nothing of usual lives. */
  private released: Member[] = [];
  private releasedAt: number[] = [];
  private readonly replacements = new Replacements();
  private readonly rounds: Rounds;
  private table = new SeriesTable();
  private newest = 0;
  /** The time and event of a failure for lack of memory that no allocation has followed. */
  private ranOut: { readonly now: number; readonly event: number } | undefined;

  constructor(private readonly capabilities: TraceCapabilities) {
    this.rounds = capabilities.api === 'pytorch' ? new PyTorchRounds() : new Rounds();
  }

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
    if (this.capabilities.separateResources) this.objects.start(walk.ledger);
  }

  follow(event: AllocatorEvent, walk: Walk): void {
    this.census.follow(event, walk);
    if (event.type === 'frame-began') this.beginFrame();
    else if (event.type === 'marked') this.rounds.turn();
    else if (event.type === 'mapped' || event.type === 'copied') this.touch(event.allocation);
    else if (event.type === 'resource-left') this.objects.addLeft(event, walk);
    else if (isFailure(event)) this.fail(event, walk);
    else if (this.capabilities.separateResources) this.followBlocks(event, walk);
  }

  made(member: Member, { reader }: Walk): void {
    if ((member.request?.pagesLeft ?? 1) <= 1) this.ranOut = undefined;
    this.settle();
    if (!this.countsFrames && this.rounds.beginsWith(member.stack, reader.time)) this.now++;
    member.born = this.now;
    this.newest = Math.max(this.newest, member.id);
  }

  gone(member: Member, event: AllocatorEvent): void {
    if (event.type === 'freed' && event.undone) return;
    if (event.type === 'freed' && event.collected) {
      this.collected.push(member);
      return;
    }
    if (event.type === 'freed' && !event.resource && this.capabilities.separateResources)
      this.objects.addOrphan(member);
    this.rounds.turn();
    this.replacements.follow(member, this.now);
    this.released.push(member);
    this.releasedAt.push(this.now);
    if (member.stack && !this.freedByStack.has(member.stack)) this.freedByStack.set(member.stack, member);
  }

  /** What was piling up before the program ran out of memory or began its teardown. Ask once, after the walk. */
  findTrends(held: readonly Member[]): Trend[] {
    if (!this.canJudge) return [];
    const late = this.released.filter(({ what }) => what !== 'block');
    const survivors = late.length === 0 ? held : [...held, ...late].sort(byAge);
    for (const member of survivors) this.table.of(member, true).survivors.push(member);
    const clock = { now: this.ranOut?.now ?? this.now, countsFrames: this.countsFrames };
    return this.replacements.discount(findTrends(this.table.all, clock));
  }

  /** A load writes to what it has just made. A step of some computation goes back to an older buffer. */
  private touch(allocation: number): void {
    if (allocation < this.newest - 1) this.rounds.turn();
  }

  private beginFrame(): void {
    if (++this.frames === framesThatCount) this.switchToFrames();
    if (!this.ranOut) this.settle();
    if (this.countsFrames) this.now = this.frames;
  }

  private switchToFrames(): void {
    for (const member of [...this.census.members.values(), ...this.objects.blocks.values()]) member.born = 0;
    this.replacements.clear();
    this.table = new SeriesTable();
    [this.released, this.releasedAt, this.ranOut] = [[], [], undefined];
  }

  private fail(event: Extract<AllocatorEvent, { code: unknown }>, { events }: Walk): void {
    if (this.ranOut || !isOutOfMemory(event.code) || ('handled' in event && event.handled)) return;
    this.settle();
    this.ranOut = { now: this.now, event: events };
  }

  private followBlocks(event: AllocatorEvent, walk: Walk): void {
    if (event.type === 'block-allocated') this.made(this.objects.addBlock(event, walk), walk);
    else if (event.type === 'block-freed') this.gone(this.objects.removeBlock(event.block), event);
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
