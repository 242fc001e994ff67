import type { TraceHeader } from '../../trace/trace.js';
import { Clock } from '../clock.js';
import { type Fact, FactWriter } from './fact-writer.js';
import type { TrackedResource } from './resources.js';
import type { TraceBytes } from './types.js';

/** A program that never returns to its event loop hears nothing from the device, so the wait has an end. */
const mostHeldFacts = 2 ** 16;
/** Writing this many is too short to be felt in a frame. */
const batchFacts = 256;
/** A few MiB of the page's memory. */
const mostUnwrittenBatches = 32;

/** Facts, and the time of each. */
interface Batch {
  readonly facts: Fact[];
  readonly times: number[];
}

const newBatch = (): Batch => ({ facts: [], times: [] });

function append({ facts, times }: Batch, fact: Fact, time: number): number {
  times.push(time);
  return facts.push(fact);
}

const isUnsure = (fact: Fact): boolean => fact.is === 'created' && fact.resource.unsure;

/**
 * Keeps facts until they can, and must, be written.
 *
 * The device tells of a failure only later, so facts are held behind a resource that is `unsure`: a failure then stands
 * where the call was made, and memory that never existed is in no peak. Encoding is most of the tracker's work, and is
 * slowest a fact at a time among an engine's own code, so it waits until somebody asks or too much has piled up.
 */
export class Journal {
  private readonly held = newBatch();
  private readonly unwritten: Batch[] = [];
  private newest = newBatch();
  private readonly clock = new Clock();
  private writer: FactWriter | undefined = undefined;
  /** Of the facts that are no longer held. */
  private liveBytes = 0;
  private surePeak = 0;

  constructor(
    private readonly header: TraceHeader,
    private readonly windowBytes: number | undefined,
    private readonly onError: (error: Error) => void,
  ) {}

  /** Why the writing stopped, if it had to. */
  get error(): Error | undefined {
    return this.writer?.error;
  }

  get peakBytes(): number {
    let [bytes, peak] = [this.liveBytes, this.surePeak];
    for (const fact of this.held.facts) {
      if (fact.is === 'event' || fact.resource.failure) continue;
      if (fact.is === 'created') bytes += fact.resource.size;
      else if (fact.is === 'destroyed' || fact.is === 'collected') bytes -= fact.resource.size;
      peak = Math.max(peak, bytes);
    }
    return peak;
  }

  add(fact: Fact): void {
    const time = fact.is === 'event' ? this.clock.exact() : this.clock.coarse();
    if (this.held.facts.length === 0 && !isUnsure(fact)) this.accept(fact, time);
    else if (append(this.held, fact, time) > mostHeldFacts) this.releaseAll();
  }

  /** Lets go of the facts that need wait no longer. */
  release(): void {
    const { facts, times } = this.held;
    let count = 0;
    for (; count < facts.length && !isUnsure(facts[count]); count++) this.accept(facts[count], times[count]);
    facts.splice(0, count);
    times.splice(0, count);
  }

  /** All that holds memory now. A resource of which the device has yet to tell is taken to have it. */
  live(): ReadonlySet<TrackedResource> {
    return this.writeAll().live;
  }

  /** The whole trace so far. */
  bytes(): TraceBytes {
    return this.writeAll().bytes() as TraceBytes;
  }

  private releaseAll(): void {
    for (const fact of this.held.facts) if (fact.is === 'created') fact.resource.unsure = false;
    this.release();
  }

  private accept(fact: Fact, time: number): void {
    if (fact.is !== 'event') this.count(fact.is, fact.resource);
    if (append(this.newest, fact, time) === batchFacts && this.endBatch() > mostUnwrittenBatches) this.write(1);
  }

  private endBatch(): number {
    const count = this.unwritten.push(this.newest);
    this.newest = newBatch();
    return count;
  }

  private count(is: Fact['is'], resource: TrackedResource): void {
    if (is === 'created' && !resource.failure) {
      resource.counted = true;
      this.liveBytes += resource.size;
      this.surePeak = Math.max(this.surePeak, this.liveBytes);
    } else if (resource.counted && (is === 'destroyed' || is === 'collected' || is === 'failed')) {
      resource.counted = false;
      this.liveBytes -= resource.size;
    }
  }

  private writeAll(): FactWriter {
    this.releaseAll();
    return this.write(this.endBatch());
  }

  private write(batches: number): FactWriter {
    this.writer ??= new FactWriter(this.header, this.windowBytes, this.onError);
    const { writer } = this;
    for (const { facts, times } of this.unwritten.splice(0, batches)) {
      for (let index = 0; index < facts.length; index++) writer.write(facts[index], times[index]);
    }
    return writer;
  }
}
