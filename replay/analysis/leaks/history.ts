/** Lives are counted in buckets whose widths grow by this many to each doubling. */
const bucketsPerDoubling = 16;
/** The bytes held are known for between half this many stretches of a trace, and this many. */
const mostBins = 256;
/** A kind is past its usual life at the age from which no more than this share of it is ever seen to be freed. */
const mostFreedLater = 0.1;

const bucketOf = (ticks: number): number => Math.floor(bucketsPerDoubling * Math.log2(Math.max(1, ticks)));
const topOf = (bucket: number): number => Math.ceil(2 ** ((bucket + 1) / bucketsPerDoubling)) - 1;

function add(counts: Map<number, number>, key: number, amount: number): void {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}

/** What is still held: when it was born, and how large it is. */
export interface Survivor {
  readonly born: number;
  readonly size: number;
}

/** The finished lives of some allocations, in a space that does not grow with their number. Times are in ticks. */
export class LifeHistory {
  count = 0;
  firstDeath = Number.POSITIVE_INFINITY;
  lastDeath = 0;
  private readonly lives = new Map<number, number>();
  /** By bin: how much more was held in it, on average, than in the one before. */
  private steps = new Map<number, number>();
  private binTicks = 1;

  record(born: number, died: number, size: number): void {
    this.count++;
    this.firstDeath = Math.min(this.firstDeath, died);
    this.lastDeath = Math.max(this.lastDeath, died);
    add(this.lives, bucketOf(died - born), 1);
    this.reach(died);
    this.step(born, size);
    this.step(died, -size);
  }

  /** Takes in another's lives. */
  merge(other: LifeHistory): void {
    this.count += other.count;
    this.firstDeath = Math.min(this.firstDeath, other.firstDeath);
    this.lastDeath = Math.max(this.lastDeath, other.lastDeath);
    for (const [bucket, count] of other.lives) add(this.lives, bucket, count);
    this.reach((other.binTicks * mostBins) / 2);
    for (const [bin, bytes] of other.steps) this.step(bin * other.binTicks, bytes);
  }

  /** How many lived for about this long, or longer. */
  countFrom(ticks: number): number {
    const least = bucketOf(ticks);
    return [...this.lives].reduce((sum, [bucket, count]) => (bucket >= least ? sum + count : sum), 0);
  }

  /**
   * The age past which hardly any are freed, by Kaplan and Meier's estimate from the oldest down. The longest life
   * would do, but for the odd one that lived from the first frame to a late one.
   */
  usualLife(survivors: readonly Survivor[], now: number): number {
    if (this.count === 0) return 0;
    const waiting = new Map<number, number>();
    for (const { born } of survivors) add(waiting, bucketOf(now - born), 1);
    // Few reach the greatest ages, so without these one death there would speak for all.
    let atRisk = Math.min(12, survivors.length / 2);
    let lasting = 1;
    for (let bucket = bucketOf(now); bucket >= 0; bucket--) {
      const deaths = this.lives.get(bucket) ?? 0;
      atRisk += deaths + (waiting.get(bucket) ?? 0);
      lasting *= 1 - deaths / atRisk;
      if (lasting < 1 - mostFreedLater) return Math.min(now, topOf(bucket));
    }
    return 0;
  }

  /** The bytes held on average in each of some equal stretches of time, up to the last that is over. */
  levels(survivors: readonly Survivor[], now: number): { binTicks: number; bytes: number[] } {
    const all = new LifeHistory();
    all.reach(now);
    all.merge(this);
    for (const { born, size } of survivors) all.step(born, size);
    let held = 0;
    const bytes = Array.from({ length: Math.floor(now / all.binTicks) }, (_, bin) => {
      held += all.steps.get(bin) ?? 0;
      return held;
    });
    return { binTicks: all.binTicks, bytes };
  }

  private step(time: number, bytes: number): void {
    const bin = Math.floor(time / this.binTicks);
    const late = time / this.binTicks - bin;
    add(this.steps, bin, bytes * (1 - late));
    if (late > 0) add(this.steps, bin + 1, bytes * late);
  }

  private reach(time: number): void {
    const { steps, binTicks } = this;
    if (time < binTicks * mostBins) return;
    while (time >= this.binTicks * mostBins) this.binTicks *= 2;
    this.steps = new Map();
    for (const [bin, bytes] of steps) this.step(bin * binTicks, bytes);
  }
}
