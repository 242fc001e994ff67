import {
  type Allocation,
  type AllocationInfo,
  type Allocator,
  type AllocatorEvent,
  type AllocatorOptions,
  createAllocator,
  type Device,
  type HeapBudget,
  type Pool,
} from '../../../src/index.js';
import { type EventDispatcher, eventPort, type Settings } from '../../../src/internal.js';
import type { Reach } from '../reach.js';
import { Contents } from './contents.js';
import { Labelled } from './labelled.js';
import { type Block, Model, ModelRange, type ModelResource, type ModelSpace } from './model.js';
import { Retirements } from './retirements.js';
import { Session, type Told } from './session.js';
import { expectStatistics, measure } from './statistics.js';
import { expectAlike, expectSame, violate } from './violation.js';
import { WatchedDevice } from './watched-device.js';

/** A custom pool that the program holds. */
export interface HeldPool {
  readonly label: number;
  slot: number;
  readonly space: ModelSpace;
}

/** A device, with the validation layer's messages if it is a real one. */
export type CheckedDevice = Device & { readonly validationMessages?: string[] };

/** An allocator under test. */
export class GpuSession extends Session<Allocator> {
  readonly driver: WatchedDevice;
  readonly contents: Contents;
  readonly resources = new Labelled<ModelResource>();
  readonly pools = new Labelled<HeldPool>();
  readonly retirements: Retirements;
  /** The allocator's own staging buffers. */
  readonly rings = new Set<ModelRange>();
  readonly evicts: boolean;
  readonly makesRoom: boolean;
  lastSubmit: { readonly promise: Promise<void>; readonly number: number } | undefined;
  /** What the step under way saw. */
  wasRetried = false;
  wasAskedToEvict = false;
  wasRingRefused = false;
  private lastBudgets: readonly HeapBudget[] = [];
  /** The bytes that the device memory callbacks have told of. */
  private readonly announced: { bytes: number };
  private readonly device: CheckedDevice;

  constructor(device: CheckedDevice, settings: Settings, reach: Reach, streaming: Partial<AllocatorOptions>) {
    const model = new Model(device.profile, settings);
    const driver = new WatchedDevice(device, model);
    const announced = { bytes: 0 };
    const deviceMemoryCallbacks = {
      allocate(_type: number, _memory: bigint, size: number) {
        announced.bytes += size;
      },
      free(_type: number, _memory: bigint, size: number) {
        announced.bytes -= size;
      },
    };
    super(
      createAllocator({ ...settings, ...streaming, device: driver, deviceMemoryCallbacks, onLeaks() {} }),
      model,
      reach,
    );
    this.driver = driver;
    this.contents = new Contents(device, () => driver.queue.catchUp());
    this.retirements = new Retirements(driver, streaming.framesInFlight ?? 3);
    this.evicts = streaming.evict !== undefined;
    this.makesRoom = streaming.makeRoom !== undefined;
    this.subject.budgets$.subscribe((budgets) => {
      this.lastBudgets = budgets;
    });
    this.announced = announced;
    this.device = device;
  }

  override beginStep(): void {
    super.beginStep();
    this.driver.beginStep(this.step);
    this.wasRetried = this.wasAskedToEvict = this.wasRingRefused = false;
  }

  override dismiss(range: ModelRange): void {
    if (range.resource && this.driver.queue.lastUseOf(range.resource.handle) > 0) {
      violate('streaming', `allocation ${range.id} is freed during a transfer`);
    }
    super.dismiss(range);
  }

  blockOf(info: Told): Block {
    return this.driver.blockOf((info as AllocationInfo).deviceMemory);
  }

  /** The last call threw, and with no code that the driver gave. */
  get failedByItself(): boolean {
    const { error } = this;
    return error !== undefined && !this.driver.failures.some(({ code }) => code === error.code);
  }

  /** True if the last call succeeded. It may have failed only as the driver did. */
  succeeded(): boolean {
    if (this.failedByItself) this.expectOutcome(undefined);
    return this.error === undefined;
  }

  /** Checks that a call which failed keeps none of the memory that it took, but to hold a pool at its minimum. */
  expectNothingOpened(): void {
    const isAtMinimum = ({ blocks, description }: ModelSpace): boolean =>
      description.minBlockCount === blocks.filter(({ dedicated }) => !dedicated).length;
    const { opened, released } = this.model;
    const kept = opened.find(
      (block) => !released.includes(block) && (block.dedicated || !block.space.id || !isAtMinimum(block.space)),
    );
    if (kept) violate('driver', `a call that failed keeps a new block of ${kept.size} bytes`);
  }

  /** Checks that the driver has a resource where its allocation is. */
  checkBinding({ type, handle, owner, binding }: ModelResource): void {
    const held = this.driver.resources.get(handle) ?? violate('driver', `the program's ${type} ${handle} is destroyed`);
    if (!owner || binding === 'left') return;
    const isRight = binding === 'bound' ? held.block === owner.block && held.offset === owner.offset : !held.block;
    if (!isRight) violate('driver', `the ${type} of allocation ${owner.id} should be ${binding} there`);
  }

  settle(): void {
    const { model, driver, reach } = this;
    this.checkMessages();
    if (model.opened.length + model.released.length > 0) this.settleBlocks();
    reach['deferred free'] += this.retirements.settle((resource) => this.isCopied(resource));
    if (driver.isUnwell) reach[this.error ? 'driver failure' : 'driver failure survived']++;
    const budgets = this.subject.getHeapBudgets();
    let held = 0;
    for (let heap = 0; heap < budgets.length; heap++) {
      const { statistics, usage, budget } = budgets[heap];
      expectStatistics(heap, statistics, model.heaps[heap]);
      expectSame('statistics', "a heap's usage", usage, model.usage(heap));
      expectSame('statistics', "a heap's budget", budget, model.budget(heap));
      expectSame('statistics', 'the usage in budgets$', this.lastBudgets[heap].usage, usage);
      expectSame('statistics', 'the budget in budgets$', this.lastBudgets[heap].budget, budget);
      held += statistics.blockBytes;
    }
    expectSame('driver', 'the memory that the callbacks told of', this.announced.bytes, held);
    let resources = this.resources.all.length + this.rings.size;
    for (const { resource } of this.retirements.all) if (resource && !this.isCopied(resource)) resources++;
    for (const { recorded } of this.contexts.all) {
      // Until the commit, a copied resource has two handles, even if the program has destroyed it.
      for (const resource of recorded?.resources ?? []) resources += this.resources.has(resource) ? 1 : 2;
    }
    expectSame('driver', "the number of the driver's buffers and images", driver.resources.size, resources);
  }

  audit(): void {
    for (const range of this.allocations.all) {
      this.checkAllocation(range);
      this.contents.check(range);
    }
    for (const resource of this.resources.all) this.checkBinding(resource);
    for (const { id, block } of this.allocations.all.slice(0, 4)) {
      const flags = this.subject.getAllocationMemoryProperties(id as Allocation);
      expectSame('allocation', "an allocation's memory properties", flags, block.space.propertyFlags);
    }
    for (const block of this.driver.blocks.values()) this.checkMapping(block);
    this.checkStatistics();
  }

  private checkStatistics(): void {
    const { subject, model } = this;
    const blocks = [...this.driver.blocks.values()];
    const { memoryType, memoryHeap, total } = subject.calculateStatistics();
    expectAlike('statistics', 'total', total, measure(blocks));
    for (const [heap, expected] of model.heaps.entries()) expectStatistics(heap, memoryHeap[heap].statistics, expected);
    for (const type of new Set(blocks.map(({ space }) => space.description.memoryTypeIndex))) {
      const ofType = blocks.filter(({ space }) => space.description.memoryTypeIndex === type);
      expectAlike('statistics', `memoryType[${type}]`, memoryType[type], measure(ofType));
    }
    for (const { space } of this.pools.all) {
      const expected = measure(space.blocks);
      const pool = space.id as Pool;
      expectAlike('statistics', `pool ${pool}`, subject.calculatePoolStatistics(pool), expected);
      expectAlike('statistics', `pool ${pool}`, subject.getPoolStatistics(pool), expected.statistics);
      expectSame('allocation', `the name of pool ${pool}`, subject.getPoolName(pool), space.name);
    }
  }

  /** Checks that a block is mapped when an allocation needs it, and else only if it was before, or for a pass's targets. */
  checkMapping({ ranges, isMapped, mapCount, size }: Block): void {
    const isNeeded = ranges.some((range) => range.isMapped);
    if (isMapped && !isNeeded && mapCount > 1) {
      this.reach['block kept mapped']++;
      return;
    }
    if (isMapped === isNeeded || (isMapped && this.contexts.all.some(({ moves }) => moves.length > 0))) return;
    violate('driver', `a block of ${size} bytes is ${isMapped ? 'mapped for no allocation' : 'not mapped'}`);
  }

  end(): void {
    const live = [...this.allocations.all].sort((first, second) => first.id - second.id);
    const heaps = this.model.heaps.map((_, heap) => ({ size: this.model.heapSize(heap) }));
    expectAlike('statistics', 'heaps', this.subject.getMemoryProperties().heaps, heaps);
    const leaks = this.attempt(() => this.subject.destroy()) ?? violate('outcome', `destroy() threw ${this.error}`);
    this.calls--;
    expectSame('allocation', 'the number of leaks', leaks.length, live.length);
    for (const [index, range] of live.entries()) {
      const { allocation, size, name } = leaks[index];
      if (allocation !== range.id || size !== range.size || name !== range.name) {
        violate('allocation', `allocation ${range.id} leaks, and is not reported as it is`);
      }
      this.expectRevoked(range);
    }
    if (live.length > 0) this.reach['leak reported']++;
    expectSame('driver', 'the number of blocks after destroy()', this.driver.blocks.size, 0);
    expectSame('outcome', 'the number of leaks at a second destroy()', this.subject.destroy().length, 0);
    this.driver.release();
    this.checkMessages();
  }

  release(): void {
    // Its timers and promises must find it unable to act, as the driver's objects go now.
    (this.subject[eventPort] as EventDispatcher).busy = true;
    this.history.recording.close();
    this.driver.release();
    this.device.validationMessages?.splice(0);
  }

  protected override follow(event: AllocatorEvent): void {
    const isRing = 'name' in event && event.name?.startsWith('staging ring');
    if (event.type === 'allocation-retried') this.wasRetried = true;
    else if (event.type === 'allocation-failed') this.wasRingRefused ||= Boolean(isRing);
    else if (event.type === 'allocated' && isRing) {
      const block = this.blockOf(this.subject.getAllocationInfo(event.allocation as Allocation));
      const ring = new ModelRange(event.allocation, block, event.offset, event);
      block.dedicated = ring.persistent = true;
      this.reserve(ring);
      this.rings.add(ring);
    } else if (event.type === 'freed') {
      const range = this.rangeOf(event.allocation);
      if (range && (range.isRetired || this.rings.delete(range))) this.dismiss(range);
    } else if (event.type === 'move-ended' && event.operation === 'destroy') this.retirements.drop(event.allocation);
  }

  private isCopied(resource: ModelResource): boolean {
    return this.contexts.all.some(({ recorded }) => recorded?.resources.includes(resource));
  }

  private checkMessages(): void {
    const messages = this.device.validationMessages;
    if (messages?.length) violate('validation', messages.splice(0).join('\n'));
  }

  settleBlocks(): void {
    const { model, reach } = this;
    for (const { ranges, size, dedicated } of model.released) {
      if (ranges.length > 0) violate('driver', `a block of ${size} bytes is freed under allocation ${ranges[0].id}`);
      if (!dedicated) reach['block released']++;
    }
    for (const { space } of model.opened)
      if (model.usage(space.heap) > model.budget(space.heap)) reach['over budget']++;
    model.opened.length = model.released.length = 0;
    for (const { space } of this.pools.all) {
      const { blockSize, minBlockCount = 0, maxBlockCount } = space.description;
      const shared = space.blocks.filter(({ dedicated }) => !dedicated);
      if (shared.length < minBlockCount || shared.length > (maxBlockCount || shared.length)) {
        violate('limits', `pool ${space.id} has ${shared.length} blocks, outside its minimum and maximum`);
      }
      if (blockSize && space.blocks.some(({ size }) => size !== blockSize)) {
        violate('limits', `pool ${space.id} has a block that is not of its size, ${blockSize}`);
      }
    }
  }
}
