import type { AllocationKind } from '../../../src/index.js';
import { allocationKinds } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { Member } from '../census.js';
import { wordsOf } from '../names.js';
import type { LifeHistory } from './history.js';

/** The allocations that nothing tells apart: of one stack, stem, description and rough size. */
export interface GrowthSeries {
  /** The name's first words and then its last; none for no name. */
  readonly words: readonly string[];
  readonly description: number;
  readonly stack: Stack | undefined;
  readonly sizeClass: number;
  /** Undefined until one has been freed. */
  history: LifeHistory | undefined;
  /** Filled in at the end. */
  readonly survivors: Member[];
}

/** The words that some names begin with. */
class Stem {
  next: Map<string, Stem> | undefined;
  series: Map<Stack | undefined, Map<number, GrowthSeries>> | undefined;

  constructor(readonly words: readonly string[]) {}
}

/** How many of a name's first words count. */
export const longestStem = 6;
/** Stands for each new word once there are `mostStems`, so that a longer trace takes no more room. */
export const anyWord = '*';
/** The description of device memory. */
export const ofBlocks = -1;
const mostStems = 32_768;
const mostRemembered = 65_536;
const sizeClasses = 64;

function obtain<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}

const newMap = <K, V>(): Map<K, V> => new Map();

const kindIndex = Object.fromEntries(allocationKinds.map((kind, index) => [kind, index])) as Record<
  AllocationKind,
  number
>;

/** Finds each allocation's series. */
export class SeriesTable {
  readonly all: GrowthSeries[] = [];
  private stemCount = 0;
  private readonly unnamed = new Stem([]);
  private readonly stems = new Map<string, Stem>([['', this.unnamed]]);

  /** A survivor may always have a stem of its own, unless others of that stem may have gone under `anyWord`. */
  of(member: Member, isSurvivor = false): GrowthSeries {
    const { stack, kind, resourceUsage, size, what } = member;
    const stem = this.stems.get(member.folded) ?? this.stemOf(member.folded, isSurvivor);
    const ofUsage = 2 * (resourceUsage * allocationKinds.length + kindIndex[kind]) + Number(what === 'resource');
    const description = what === 'block' ? ofBlocks : ofUsage;
    const sizeClass = Math.floor(Math.log2(size + 1));
    stem.series ??= new Map();
    const alike = obtain(stem.series, stack, newMap<number, GrowthSeries>);
    const key = description * sizeClasses + sizeClass;
    let series = alike.get(key);
    if (series === undefined) {
      series = { words: stem.words, description, stack, sizeClass, history: undefined, survivors: [] };
      alike.set(key, series);
      this.all.push(series);
    }
    return series;
  }

  private stemOf(folded: string, isSurvivor: boolean): Stem {
    return obtain(this.stems, folded, () => {
      if (this.stems.size === mostRemembered) this.stems.clear();
      if (folded === '') return this.unnamed;
      const words = wordsOf(folded);
      const kept = words.length > longestStem ? [...words.slice(0, longestStem), words[words.length - 1]] : words;
      return (kept.length === 0 ? ['#'] : kept).reduce(
        (stem, word) => this.after(stem, word, isSurvivor),
        this.unnamed,
      );
    });
  }

  private after(stem: Stem, word: string, isSurvivor: boolean): Stem {
    stem.next ??= new Map();
    const hasRoom = (isSurvivor || this.stemCount < mostStems || stem.next.size < 16) && !stem.next.has(anyWord);
    const key = hasRoom || stem.next.has(word) ? word : anyWord;
    return obtain(stem.next, key, () => {
      this.stemCount++;
      return new Stem([...stem.words, key]);
    });
  }
}
