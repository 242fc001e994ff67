import type { AllocatorEvent } from '../../../src/index.js';
import { isOutOfMemory } from '../../../src/internal.js';
import { isRelief } from '../../player/survey.js';
import type { TraceCapabilities } from '../../trace/capabilities.js';
import type { Stack } from '../../trace/stack.js';
import type { Freed } from '../blame.js';
import { Census, type CensusWatcher, type Member } from '../census.js';
import { isFailure } from '../failure.js';
import type { Walk } from '../walk.js';
import { LifeHistory } from './history.js';
import { resourcesGainedBy, VulkanObjects } from './objects.js';
import { Replacements } from './replacements.js';
import { PyTorchRounds, Rounds } from './rounds.js';
import type { Trend } from './rule.js';
import { findTrends } from './search.js';
import { anyWord, type GrowthSeries, SeriesTable } from './series.js';

/** Over fewer frames, loading looks just like growth. */
export const fewestFrames = 20;
export const fewestRounds = 8;
/** A program with fewer frames does not work in frames, though it may show a picture. */
const framesThatCount = 3;
const batchLength = 256;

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
  /** Something was live at the start, or has been made. */
  sawMemory = false;
  /** The buffers and images that the allocator has made and not destroyed. */
  resources = 0;
  /** In WebGPU: what the garbage collector took. */
  readonly collected: Member[] = [];
  readonly objects = new VulkanObjects();
  readonly freedByStack = new Map<Stack, Freed>();
  /** What was freed lately. Past the first `settled`, the program has done nothing else since, as in a teardown. */
  private released: Member[] = [];
  private releasedAt: number[] = [];
  private settled = 0;
  private readonly replacements = new Replacements();
  private readonly rounds: Rounds;
  private table = new SeriesTable();
  private readonly young: Member[] = [];
  private firstId = 0;
  private newest = 0;
  /** The time and event of a failure for lack of memory that no allocation has followed. */
  private ranOut: { readonly now: number; readonly event: number } | undefined;

  constructor(
    private readonly capabilities: TraceCapabilities,
    private readonly onGone?: (member: Member, id: number) => void,
  ) {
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
    this.sawMemory = walk.ledger.totals().allocationCount > 0;
    this.firstId = walk.ledger.nextAllocation;
    if (this.capabilities.separateResources) this.objects.start(walk.ledger);
  }

  follow(event: AllocatorEvent, walk: Walk): void {
    if (this.ranOut && isRelief(event, this.capabilities)) this.ranOut = undefined;
    this.resources += resourcesGainedBy(event);
    this.census.follow(event, walk);
    if (event.type === 'frame-began') this.beginFrame();
    else if (event.type === 'marked') this.rounds.turn();
    else if (event.type === 'mapped' || event.type === 'copied') this.touch(event.allocation);
    else if (event.type === 'resource-left') this.objects.addLeft(event, walk);
    else if (isFailure(event)) this.fail(event, walk);
    else if (this.capabilities.separateResources) this.followBlocks(event, walk);
  }

  made(member: Member, { reader }: Walk): void {
    this.settle();
    if (!this.countsFrames && this.rounds.beginsWith(member.stack, reader.time)) this.tick(this.now + 1);
    this.sawMemory = true;
    this.young.push(member);
    member.born = this.now;
    this.newest = Math.max(this.newest, member.id);
  }

  gone(member: Member, event: AllocatorEvent, id: number, walk: Walk): void {
    this.onGone?.(member, id);
    if (event.type === 'freed') {
      if (event.collected) this.collected.push(member);
      if (event.undone || event.collected) return;
      if (!event.resource && this.capabilities.separateResources) this.objects.addOrphan(member);
    }
    if (id < this.firstId) this.replacements.follow(member, this.now, walk.events);
    this.release(member);
  }

  /** What was piling up before the program ran out of memory or began its teardown. Ask once, after the walk. */
  findTrends(held: readonly Member[]): Trend[] {
    this.recordLives();
    for (const member of this.released) this.noteFreed(member);
    if (!this.canJudge) return [];
    // One whose resource was left is judged as that.
    const late = this.released.filter((member) => member.what !== 'block' && !this.objects.wasLeft(member));
    for (const member of [...held, ...late]) {
      const filed = member.series?.words.includes(anyWord) === false ? member.series : undefined;
      (filed ?? this.table.of(member, true)).survivors.push(member);
    }
    return this.search(false);
  }

  /** The same, on less evidence. Ask after `findTrends`. */
  findWeakTrends(): Trend[] {
    return this.search(true);
  }

  private search(isLenient: boolean): Trend[] {
    const clock = { now: this.ranOut?.now ?? this.now, countsFrames: this.countsFrames, isLenient };
    return this.replacements.discount(findTrends(this.table.all, clock));
  }

  /** A load writes to what it has just made. A step of some computation goes back to an older buffer. */
  private touch(allocation: number): void {
    if (allocation < this.newest - 1) this.rounds.turn();
  }

  private beginFrame(): void {
    if (++this.frames === framesThatCount) this.switchToFrames();
    if (!this.ranOut) this.settle();
    if (this.countsFrames) this.tick(this.frames);
  }

  /** Those that outlive their first tick are filed now, while they are still in the processor's cache. */
  private tick(now: number): void {
    for (const member of this.young) if (this.census.members.get(member.id)) this.seriesOf(member);
    this.young.length = 0;
    this.now = now;
  }

  private seriesOf(member: Member): GrowthSeries {
    member.series ??= this.table.of(member);
    return member.series;
  }

  private switchToFrames(): void {
    for (const member of [...this.census.members.values(), ...this.objects.blocks.values()]) {
      member.born = 0;
      member.series = undefined;
    }
    this.replacements.clear();
    this.table = new SeriesTable();
    for (const member of this.released) this.noteFreed(member);
    [this.released, this.releasedAt, this.settled, this.ranOut] = [[], [], 0, undefined];
  }

  private fail(event: Extract<AllocatorEvent, { code: unknown }>, { events }: Walk): void {
    if (this.ranOut || !isOutOfMemory(event.code) || ('handled' in event && event.handled)) return;
    this.settle();
    this.ranOut = { now: this.now, event: events };
  }

  private followBlocks(event: AllocatorEvent, walk: Walk): void {
    if (event.type === 'block-allocated') this.made(this.objects.addBlock(event, walk), walk);
    else if (event.type === 'block-freed') this.release(this.objects.removeBlock(event.block));
  }

  private release(member: Member): void {
    this.rounds.turn();
    this.released.push(member);
    this.releasedAt.push(this.now);
  }

  /** The program goes on, so what it has freed had lived its usual life. */
  private settle(): void {
    this.settled = this.released.length;
    if (this.settled >= batchLength) this.recordLives();
  }

  private recordLives(): void {
    const [members, times] = [this.released.splice(0, this.settled), this.releasedAt.splice(0, this.settled)];
    // This loop waits for all of them at once.
    const births = members.map(({ born }) => born);
    const filed = members.map(({ series }) => series);
    this.settled = 0;
    for (let index = 0; index < members.length; index++) {
      const member = members[index];
      this.noteFreed(member);
      if (times[index] === births[index]) continue;
      const series = filed[index] ?? this.seriesOf(member);
      series.history ??= new LifeHistory();
      series.history.record(births[index], times[index], member.size);
    }
  }

  private noteFreed(member: Member): void {
    if (!member.stack) return;
    const freed = this.freedByStack.get(member.stack);
    if (freed) freed.count++;
    else this.freedByStack.set(member.stack, { member, count: 1 });
  }
}
