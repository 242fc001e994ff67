import { show } from '../events/fields.js';
import { memoryUsages, optionFields, type Pool, type RecordedOptions, strategies } from '../events/requests.js';
import type { Setup } from '../events/setup.js';
import { rankMemoryTypes } from '../policy/memory-type.js';
import { isAuto } from '../reducers/apply-allocations.js';
import { checkBits, checkObject, checkPowerOfTwo, checkPriority, copyFields, invalid } from './checks.js';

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
const noNumbers: unknown[] = [];

/** One set of options, checked once and then shared by every call that repeats it. */
export class CheckedOptions {
  readonly recorded: RecordedOptions;
  readonly key: number;
  readonly numbers: unknown[];
  private readonly setup: Setup;
  private readonly rankings = new Map<number, number[]>();
  private lastQuestion = -1;
  private lastRanking: number[] = [];

  constructor(setup: Setup, recorded: RecordedOptions, key: number, numbers: unknown[]) {
    this.setup = setup;
    this.recorded = recorded;
    this.key = key;
    this.numbers = numbers;
  }

  /** The memory types to try, best first. */
  rankedTypes(memoryTypeBits: number, usedByDevice: boolean): number[] {
    const question = memoryTypeBits * 2 + Number(usedByDevice);
    if (question === this.lastQuestion) return this.lastRanking;
    let ranking = this.rankings.get(question);
    if (!ranking) {
      if (this.rankings.size >= mostCached) this.rankings.clear();
      ranking = rankMemoryTypes(this.setup, this.recorded, memoryTypeBits, usedByDevice);
      this.rankings.set(question, ranking);
    }
    this.lastQuestion = question;
    this.lastRanking = ranking;
    return ranking;
  }
}

/** Options that are not numbers pack into a key. What is not valid gives NaN, which matches nothing. */
function keyPart(name: string, value: unknown): number | undefined {
  if (name === 'usage') return memoryUsages.indexOf(value as never) + 1 || Number.NaN;
  if (name === 'name' || name === 'userData') return 0;
  if (name === 'hostAccess') return value === 'sequential-write' ? 16 : value === 'random' ? 32 : Number.NaN;
  if (name === 'strategy') return (strategies.indexOf(value as never) + 1) * 64 || Number.NaN;
  const bit = flagBits.get(name);
  return bit === undefined ? undefined : value === true ? bit : value === false ? 0 : Number.NaN;
}

const flagNames = Object.entries(optionFields).flatMap(([name, { kind }]) => (kind === 'flag' ? [name] : []));
const flagBits = new Map(flagNames.map((name, index) => [name, 512 << index]));
const describedBit = 256;

function sameItems(first: unknown[], second: unknown[]): boolean {
  return first === second || (first.length === second.length && first.every((item, index) => item === second[index]));
}

/** Checks allocation options, and remembers the sets that it has seen: programs use few. */
export class OptionsReader {
  private readonly setup: Setup;
  private readonly cache = new Map<number | string, CheckedOptions>();
  private last: CheckedOptions | undefined;

  constructor(setup: Setup) {
    this.setup = setup;
  }

  /** `described` says that the call knows the buffer or image, which `auto` needs. */
  read(options: AllocationOptions | undefined, described: boolean): CheckedOptions {
    let key = described ? describedBit : 0;
    let numbers = noNumbers;
    if (options !== undefined && typeof options !== 'object') checkObject(options, 'options');
    for (const name in options) {
      const value = options[name as keyof AllocationOptions];
      if (value === undefined || value === null) continue;
      const part = keyPart(name, value);
      if (part !== undefined) key += part;
      else if (typeof value !== 'number') key = Number.NaN;
      else if (numbers === noNumbers) numbers = [name, value];
      else numbers.push(name, value);
    }
    const { last } = this;
    if (last !== undefined && last.key === key && sameItems(last.numbers, numbers)) return last;
    this.last = this.lookUp(options, described, key, numbers);
    return this.last;
  }

  private lookUp(options: unknown, described: boolean, key: number, numbers: unknown[]): CheckedOptions {
    const cacheKey = numbers === noNumbers ? key : JSON.stringify([key, numbers]);
    let checked = this.cache.get(cacheKey);
    if (!checked) {
      checked = new CheckedOptions(this.setup, recordOptions(options ?? {}, described), key, numbers);
      if (this.cache.size >= mostCached) this.cache.clear();
      this.cache.set(cacheKey, checked);
    }
    return checked;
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

/** Rules that hold for allocating, though not for only asking which memory type would be used. */
export function checkOptionsAgree(options: RecordedOptions): void {
  if (options.dedicated && options.neverAllocate) invalid('dedicated and neverAllocate exclude each other');
  if (options.hostAccess !== undefined) return;
  if (options.allowTransferInstead) invalid('allowTransferInstead needs hostAccess');
  if (options.mapped && isAuto(options)) invalid("mapped needs hostAccess: 'sequential-write' or 'random'");
}
