import { isRecord, show } from '../../events/fields.js';
import {
  type AllocationRequest,
  optionFields,
  type Pool,
  type RecordedOptions,
  type Strategy,
} from '../../events/requests.js';
import type { Setup } from '../../events/setup.js';
import { mustBeDedicated } from '../../policy/fallback.js';
import { rankMemoryTypes } from '../../policy/memory-type.js';
import { isAuto } from '../../reducers/apply-allocations.js';
import type { Metadata } from '../../reducers/model/layout.js';
import { checkBits, checkObject, checkPowerOfTwo, checkPriority, copyFields, customPool, invalid } from './checks.js';

/** `VmaAllocationCreateInfo`. */
export interface AllocationOptions extends Omit<RecordedOptions, 'pool'> {
  /** The custom pool to allocate from. It fixes the memory type. */
  readonly pool?: Pool | null;
  /** Shown in errors, dumps and traces. */
  readonly name?: string;
  /** Any value. It stays out of traces. */
  readonly userData?: unknown;
}

const mostCached = 1024;
const mostSteps = 8192;

/**
 * One set of options, checked once and then shared by every call that repeats it. Sets differ in shape, which makes
 * `recorded` slow to read in a program that has several, so what every call needs is laid flat here.
 */
export class CheckedOptions {
  readonly recorded: RecordedOptions;
  readonly pool: number | undefined;
  readonly strategy: Strategy | undefined;
  readonly minAlignment: number;
  readonly mapped: boolean;
  readonly movable: boolean;
  readonly binds: boolean;
  readonly asksForDedicated: boolean;
  /** Whether an allocation with these options could be misuse, or ask for what cannot be. */
  readonly needsChecks: boolean;
  /** The chain of a `…Dedicated…` call. Options that have one serve that call alone. */
  readonly memoryAllocateNext: bigint | undefined;
  private readonly setup: Setup;
  private readonly rankings = new Map<number, number[]>();
  private lastBits = 0;
  private lastUsedByDevice = false;
  private lastRanking: number[] = [];

  constructor(setup: Setup, recorded: RecordedOptions, memoryAllocateNext?: bigint) {
    this.setup = setup;
    this.memoryAllocateNext = memoryAllocateNext;
    this.recorded = recorded;
    this.pool = recorded.pool;
    this.strategy = recorded.strategy;
    this.minAlignment = recorded.minAlignment ?? 1;
    this.mapped = recorded.mapped === true;
    this.movable = recorded.movable === true;
    this.binds = recorded.dontBind !== true;
    this.asksForDedicated = mustBeDedicated({ options: recorded });
    const isRestricted = this.pool !== undefined || recorded.neverAllocate === true || recorded.upperAddress === true;
    this.needsChecks = isRestricted || findDisagreement(recorded) !== undefined;
  }

  withChain(memoryAllocateNext: bigint): CheckedOptions {
    return new CheckedOptions(this.setup, this.recorded, memoryAllocateNext);
  }

  /** The memory types to try, best first. */
  rankedTypes(memoryTypeBits: number, usedByDevice: boolean): number[] {
    const isAsBefore = (memoryTypeBits | 0) === this.lastBits && usedByDevice === this.lastUsedByDevice;
    return isAsBefore ? this.lastRanking : this.rank(memoryTypeBits, usedByDevice);
  }

  private rank(memoryTypeBits: number, usedByDevice: boolean): number[] {
    const question = memoryTypeBits * 2 + Number(usedByDevice);
    let ranking = this.rankings.get(question);
    if (!ranking) {
      if (this.rankings.size >= mostCached) this.rankings.clear();
      ranking = rankMemoryTypes(this.setup, this.recorded, memoryTypeBits >>> 0, usedByDevice);
      this.rankings.set(question, ranking);
    }
    this.lastBits = memoryTypeBits | 0;
    this.lastUsedByDevice = usedByDevice;
    this.lastRanking = ranking;
    return ranking;
  }
}

/** A node in a tree of the options seen: the way to it spells out a set, a name and a value at each step. */
class Step {
  checked: CheckedOptions | undefined = undefined;
  /** The step that was taken from here last time. */
  latest: Step | undefined = undefined;
  readonly next = new Map<string, Map<unknown, Step>>();

  constructor(
    readonly previous: Step | undefined,
    readonly name: string,
    readonly value: unknown,
  ) {}

  entries(): [string, unknown][] {
    const entries: [string, unknown][] = [];
    for (let step: Step = this; step.previous; step = step.previous) entries.push([step.name, step.value]);
    return entries.reverse();
  }
}

/** Checks allocation options, and remembers the sets that it has seen: programs use few. */
export class OptionsReader {
  private readonly setup: Setup;
  private plain = new Step(undefined, '', undefined);
  private described = new Step(undefined, '', undefined);
  private stepCount = 0;

  constructor(setup: Setup) {
    this.setup = setup;
  }

  /** `described` says that the call knows the buffer or image, which `auto` needs. */
  read(options: AllocationOptions | undefined, described: boolean): CheckedOptions {
    let step = described ? this.described : this.plain;
    if (options !== undefined) {
      if (typeof options !== 'object' || Array.isArray(options)) checkObject(options, 'options');
      for (const name in options) {
        const value = options[name as keyof AllocationOptions];
        if (name === 'name' || name === 'userData' || value === undefined || value === null) continue;
        const { latest } = step;
        step =
          latest !== undefined && latest.name === name && latest.value === value
            ? latest
            : this.turn(step, name, value);
      }
    }
    return step.checked ?? this.check(step, described);
  }

  private turn(from: Step, name: string, value: unknown): Step {
    let step = from.next.get(name)?.get(value);
    if (step === undefined) {
      step = new Step(from, name, value);
      from.next.set(name, (from.next.get(name) ?? new Map()).set(value, step));
      if (++this.stepCount === mostSteps) this.forget();
    }
    from.latest = step;
    return step;
  }

  private check(step: Step, described: boolean): CheckedOptions {
    step.checked = new CheckedOptions(this.setup, recordOptions(Object.fromEntries(step.entries()), described));
    return step.checked;
  }

  private forget(): void {
    this.plain = new Step(undefined, '', undefined);
    this.described = new Step(undefined, '', undefined);
    this.stepCount = 0;
  }
}

function recordOptions(given: unknown, described: boolean): RecordedOptions {
  const options = copyFields(optionFields, given, 'options', ['name', 'userData']);
  const usage = options.usage ?? (described && options.pool === undefined ? 'auto' : 'unknown');
  const set = Object.keys(optionFields).flatMap((name) => {
    const value = name === 'usage' ? usage : options[name as keyof RecordedOptions];
    return value === undefined || value === false || value === 'unknown' ? [] : [[name, value]];
  });
  const recorded: RecordedOptions = Object.freeze(Object.fromEntries(set));
  for (const name of ['requiredFlags', 'preferredFlags', 'memoryTypeBits'] as const) {
    checkBits(recorded[name] ?? 0, `options.${name}`);
  }
  checkPowerOfTwo(recorded.minAlignment || 1, 'options.minAlignment');
  checkPriority(recorded.priority, 'options.priority');
  if (isAuto(recorded) && !described && recorded.pool === undefined) {
    invalid(
      `usage ${show(usage)} needs a call that describes the buffer or image; here, use 'gpu-only' or requiredFlags`,
    );
  }
  return recorded;
}

/** What is no options object is left as it is, to be refused by the call. */
export function asDedicated(options: AllocationOptions | undefined): AllocationOptions {
  return options === undefined || isRecord(options) ? { ...options, dedicated: true } : options;
}

/** Rules that hold for allocating, though not for only asking which memory type would be used. */
export function findDisagreement(options: RecordedOptions): string | undefined {
  if (options.dedicated && options.neverAllocate) return 'dedicated and neverAllocate exclude each other';
  if (options.hostAccess !== undefined) return undefined;
  if (options.allowTransferInstead) return 'allowTransferInstead needs hostAccess';
  return options.mapped && isAuto(options) ? "mapped needs hostAccess: 'sequential-write' or 'random'" : undefined;
}

export function checkOptionsAgree(metadata: Metadata, options: RecordedOptions): void {
  const disagreement = findDisagreement(options);
  if (disagreement !== undefined) invalid(disagreement);
  const description = options.pool === undefined ? undefined : customPool(metadata, options.pool).description;
  if (options.upperAddress && (description?.algorithm !== 'linear' || description.maxBlockCount !== 1)) {
    invalid("upperAddress needs a pool with algorithm 'linear' and maxBlockCount 1");
  }
}

export function findContradiction(metadata: Metadata, request: AllocationRequest): string | undefined {
  const custom = request.options.pool === undefined ? undefined : customPool(metadata, request.options.pool);
  const type = custom?.description.memoryTypeIndex;
  if (type !== undefined && (((request.memoryTypeBits ?? -1) >>> type) & 1) === 0) {
    return `the pool's memory type ${type} is not in the resource's memoryTypeBits, ${request.memoryTypeBits}`;
  }
  if (!mustBeDedicated(request)) return undefined;
  if (request.options.neverAllocate) return 'this needs dedicated memory, which neverAllocate forbids';
  return custom?.description.blockSize ? 'this needs dedicated memory, which a pool with a blockSize lacks' : undefined;
}
