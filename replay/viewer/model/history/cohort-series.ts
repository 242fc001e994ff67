import type { AllocatorEvent } from '../../../../src/index.js';
import type { Ledger } from '../../../../src/internal.js';
import type { Meter } from '../../../analysis/meter.js';
import type { Layers } from '../../protocol.js';
import type { Cohorts } from './cohorts.js';

const capacity = 1024;
/** Where a trace has more cohorts than this, a sample leaves out those that hold less than one such share. */
const mostKept = 4096;

interface Sample {
  readonly at: number;
  readonly totalBytes: number;
  /** Pairs of a cohort and its bytes. */
  readonly entries: Float32Array;
}

/** Each cohort's live bytes over a run of moments, in a bounded number of evenly spaced samples. */
export class CohortSeries {
  interval = 1;
  private samples: Sample[] = [];
  private readonly bytes: number[] = [];
  private readonly peaks: number[] = [];
  private totalBytes = 0;

  /** Takes the first moment, `at`. */
  constructor(
    ledger: Ledger,
    private readonly meter: Meter,
    private readonly cohorts: Cohorts,
    private at: number,
  ) {
    const columns = ledger.columns(ledger.blocks().map(({ id }) => id));
    for (const [index, id] of columns.ids.entries()) {
      if (!columns.isReservedAt(index)) this.change(cohorts.indexOf(id), columns.sizes[index]);
    }
    this.samples.push(this.sample());
  }

  /** Takes the next moment. Whatever its event did to the live bytes, it did to its own allocation, or else to all. */
  add(event: AllocatorEvent): void {
    const { meter } = this;
    let difference = -this.totalBytes;
    for (let heap = 0; heap < meter.heapCount; heap++) difference += meter.liveBytes(heap);
    if (difference !== 0) {
      const { allocation } = event as { allocation?: number };
      if (allocation !== undefined) this.change(this.cohorts.indexOf(allocation), difference);
      else for (const [cohort, bytes] of this.bytes.entries()) this.change(cohort, -bytes);
    }
    if (++this.at - this.samples[this.samples.length - 1].at < this.interval) return;
    if (this.samples.push(this.sample()) <= capacity) return;
    this.samples = this.samples.filter((_, index) => index % 2 === 0);
    this.interval *= 2;
  }

  change(cohort: number, bytes: number): void {
    while (this.bytes.length <= cohort) {
      this.bytes.push(0);
      this.peaks.push(0);
    }
    this.bytes[cohort] += bytes;
    this.totalBytes += bytes;
  }

  /** The most that each cohort held in any sample, or holds now. */
  peakBytes(): number[] {
    return this.peaks.map((peak, cohort) => Math.max(peak, this.bytes[cohort]));
  }

  /** The samples that cover `from` to `to`, with the cohorts summed into `count` layers and one more for the rest. */
  slice(from: number, to: number, layerOf: Int8Array, count: number): Pick<Layers, 'moments' | 'values'> {
    const all = this.samples.at(-1)?.at === this.at ? this.samples : [...this.samples, this.sample()];
    const samples = all.filter(({ at }) => at > from - this.interval && at < to + this.interval);
    const values = new Float64Array(samples.length * (count + 1));
    for (const [index, { totalBytes, entries }] of samples.entries()) {
      const first = index * (count + 1);
      let rest = totalBytes;
      for (let entry = 0; entry < entries.length; entry += 2) {
        const layer = layerOf[entries[entry]];
        if (layer < 0) continue;
        values[first + layer] += entries[entry + 1];
        rest -= entries[entry + 1];
      }
      // Less than this is what the samples' single precision leaves over.
      values[first + count] = rest > totalBytes / 2 ** 22 ? rest : 0;
    }
    return { moments: samples.map(({ at }) => at), values };
  }

  private sample(): Sample {
    const { at, totalBytes, bytes, peaks } = this;
    const least = bytes.length > mostKept ? totalBytes / mostKept : 0;
    const entries: number[] = [];
    for (let cohort = 0; cohort < bytes.length; cohort++) {
      if (bytes[cohort] <= least) continue;
      entries.push(cohort, bytes[cohort]);
      peaks[cohort] = Math.max(peaks[cohort], bytes[cohort]);
    }
    return { at, totalBytes, entries: new Float32Array(entries) };
  }
}
