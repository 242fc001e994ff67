/** A seeded generator (sfc32). A step takes a dozen draws, and fast-check's own would cost more than the step. */
export class Random {
  private a: number;
  private b: number;
  private c: number;
  private counter = 1;

  /** Each pair of a seed and a stream gives numbers of its own. */
  constructor(seed: number, stream = 0) {
    this.a = seed | 0;
    this.b = Math.floor(seed / 2 ** 32) ^ 0x2545f491;
    this.c = stream | 0;
    for (let round = 0; round < 15; round++) this.fraction();
  }

  /** From 0 up to 1. */
  fraction(): number {
    const result = (((this.a + this.b) | 0) + this.counter) | 0;
    this.counter = (this.counter + 1) | 0;
    this.a = this.b ^ (this.b >>> 9);
    this.b = (this.c + (this.c << 3)) | 0;
    this.c = (((this.c << 21) | (this.c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  /** Both ends are included. */
  between(least: number, most: number): number {
    return least + this.below(most - least + 1);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  /** One of the choices with this probability, and else undefined. */
  maybe<T>(probability: number, ...choices: T[]): T | undefined {
    return this.chance(probability) ? this.pick(choices) : undefined;
  }

  /** From 1 to `most`, with every order of magnitude as likely as any other. */
  spread(most: number): number {
    return Math.max(1, Math.min(Math.floor(most), Math.floor((most + 1) ** this.fraction())));
  }

  /** From 1 to `most`. */
  powerOfTwo(most: number): number {
    return 2 ** this.below(Math.min(52, Math.floor(Math.log2(Math.max(1, most)))) + 1);
  }
}

/** Without the keys that are undefined. */
export function compact<T extends object>(value: T): T {
  return Object.fromEntries(Object.entries(value).filter(([, each]) => each !== undefined)) as T;
}
