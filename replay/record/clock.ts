/** In a burst, the clock is read once for this many events. */
const burstEvents = 32;
/** Events closer together than this are a burst. */
const burstMicroseconds = 4;

/**
 * The time of each event, in whole microseconds. Reading the system's clock can cost a quarter of a whole allocation,
 * so allocations and frees that follow each other closely share a reading.
 */
export class Clock {
  /** Node looks the global up anew each time. */
  private readonly source = performance;
  private readonly origin = this.source.now();
  private time = 0;
  private stride = 1;
  private unread = 0;
  private watching = false;

  /** The time now. */
  exact(): number {
    this.unread = 0;
    this.stride = 1;
    this.time = Math.floor((this.source.now() - this.origin) * 1000);
    return this.time;
  }

  /** The time now, or that of a recent event. */
  coarse(): number {
    return this.shares() ? this.time : this.read();
  }

  /** Counts an event that may carry the last one's time. False if the clock must be read for it. */
  shares(): boolean {
    if (this.unread === 0) return false;
    this.unread--;
    return true;
  }

  private read(): number {
    const { time, stride } = this;
    if (this.exact() - time >= stride * burstMicroseconds) return this.time;
    this.stride = Math.min(burstEvents, stride * 2);
    this.unread = this.stride - 1;
    // A program that returns to its event loop may stay there for long, so that ends the burst.
    if (!this.watching) queueMicrotask(this.endBurst);
    this.watching = true;
    return this.time;
  }

  private readonly endBurst = (): void => {
    this.watching = false;
    this.unread = 0;
  };
}
