import type { Ledger } from '../../../../src/internal.js';
import type { Meter } from '../../../analysis/meter.js';
import { type Buckets, Measure } from '../../protocol.js';

const isLowest = (measure: number): boolean => measure === Measure.LeastLive || measure === Measure.Budget;

/**
 * Each heap's bytes over a run of moments, in a bounded number of buckets. A bucket keeps its extremes, so a spike of
 * one event still shows among ten million.
 */
export class Series {
  bucketEvents = 1;
  private readonly stride: number;
  private values: Float64Array;
  private count = 0;
  /** How many more moments the last bucket takes. */
  private room = 0;

  /** Takes the first moment, `start`. `capacity` is even. */
  constructor(
    private readonly ledger: Ledger,
    private readonly meter: Meter,
    private readonly start: number,
    private readonly capacity: number,
  ) {
    this.stride = meter.heapCount * Measure.Count;
    this.values = new Float64Array(capacity * this.stride);
    this.add(true);
  }

  /** Takes the next moment. Budgets are slow to work out, so say when they may have changed. */
  add(budgetsChanged: boolean): void {
    const opens = this.room === 0;
    if (opens) this.openBucket();
    this.room--;
    const { values, ledger, meter } = this;
    for (let heap = 0, at = (this.count - 1) * this.stride; heap < meter.heapCount; heap++, at += Measure.Count) {
      const live = meter.liveBytes(heap);
      const device = meter.deviceBytes(heap);
      if (live < values[at + Measure.LeastLive]) values[at + Measure.LeastLive] = live;
      if (live > values[at + Measure.Live]) values[at + Measure.Live] = live;
      if (opens || budgetsChanged || device > values[at + Measure.Device]) {
        values[at + Measure.Device] = Math.max(values[at + Measure.Device], device);
        values[at + Measure.Budget] = Math.min(values[at + Measure.Budget], ledger.heapBudget(heap));
        values[at + Measure.Usage] = Math.max(values[at + Measure.Usage], ledger.heapUsage(heap));
      }
    }
  }

  /** The buckets that cover the moments `from` to `to`, joined until they are about `limit` at most. */
  slice(from: number, to: number, limit: number): Buckets {
    const indexOf = (at: number): number => Math.floor((at - this.start) / this.bucketEvents);
    const end = Math.min(this.count, indexOf(to) + 1);
    // A power of two, and aligned to it, so that the picture holds still while it is panned.
    const factor = 2 ** Math.max(0, Math.ceil(Math.log2((end - indexOf(from)) / limit)));
    const first = Math.floor(indexOf(from) / factor) * factor;
    return {
      start: this.start + first * this.bucketEvents,
      bucketEvents: this.bucketEvents * factor,
      values: this.joined(first, end, factor, Math.ceil((end - first) / factor)),
    };
  }

  private openBucket(): void {
    if (this.count === this.capacity) {
      this.values = this.joined(0, this.count, 2, this.capacity);
      this.count /= 2;
      this.bucketEvents *= 2;
    }
    const first = this.count++ * this.stride;
    for (let index = 0; index < this.stride; index++) {
      this.values[first + index] = isLowest(index % Measure.Count) ? Number.POSITIVE_INFINITY : 0;
    }
    this.room = this.bucketEvents;
  }

  private joined(first: number, end: number, factor: number, length: number): Float64Array {
    const { stride, values } = this;
    const result = new Float64Array(length * stride);
    for (let index = 0; index < stride; index++) {
      const pick = isLowest(index % Measure.Count) ? Math.min : Math.max;
      for (let bucket = 0; bucket < end - first; bucket++) {
        const at = Math.floor(bucket / factor) * stride + index;
        const value = values[(first + bucket) * stride + index];
        result[at] = bucket % factor === 0 ? value : pick(result[at], value);
      }
    }
    return result;
  }
}
