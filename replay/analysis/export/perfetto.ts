// Chrome's JSON trace format, which Perfetto opens: `C` events are counter tracks, `I` events points on the timeline,
// and `M` events name the tracks. Times are in microseconds.
import type { AllocatorEvent } from '../../../src/index.js';
import { stripEvent } from '../../trace/strip.js';
import type { Trace } from '../../trace/trace.js';
import type { WriteOptions, WriteResult } from '../../trace/write.js';
import { failedCallOf, isFailure } from '../failure.js';
import { Meter } from '../meter.js';
import { notesOf } from '../summary.js';
import { type Walk, walkTrace } from '../walk.js';

/** How many stretches a long trace is cut into. A counter keeps its highest and its last value in each. */
const mostStretches = 100_000;
const pieceLength = 1 << 16;
const threads = { frames: 1, marks: 2, failures: 3, defragmentation: 4 };
type Thread = keyof typeof threads;

/** One counter track. */
interface Counter {
  readonly name: string;
  readonly series: string;
  read(): number;
  /** It stays out of the file for as long as this says so, as the heaps that a program never uses do. */
  isIdle(): boolean;
  written?: number;
  highest: number;
  highestAt: number;
}

function countersOf({ ledger }: Walk, meter: Meter): Counter[] {
  const counter = (name: string, series: string, read: () => number, isIdle: () => boolean): Counter => {
    return { name, series, read, isIdle, highest: 0, highestAt: 0 };
  };
  const heaps = ledger.setup.device.heaps.flatMap(({ size }, heap) => {
    const isUnused = () => meter.deviceBytes(heap) === 0;
    const hasNoBudget = () => isUnused() || size === Number.MAX_SAFE_INTEGER;
    return [
      counter(`Heap ${heap} live`, 'bytes', () => meter.liveBytes(heap), isUnused),
      counter(`Heap ${heap} device memory`, 'bytes', () => meter.deviceBytes(heap), isUnused),
      counter(`Heap ${heap} budget`, 'bytes', () => ledger.heapBudget(heap), hasNoBudget),
    ];
  });
  return [
    ...heaps,
    counter(
      'Live',
      'allocations',
      () => meter.liveAllocations(),
      () => false,
    ),
  ];
}

class PerfettoWriter {
  private text = '{"traceEvents":[\n';
  meter!: Meter;
  private counters: Counter[] = [];
  private time = 0;
  /** The threads that have had a point in this stretch. */
  private readonly busy = new Set<Thread>();

  constructor(
    private readonly write: (bytes: Uint8Array) => void,
    private readonly stride: number,
    private readonly isTimed: boolean,
  ) {}

  start(walk: Walk): void {
    this.meter = new Meter(walk.ledger);
    this.counters = countersOf(walk, this.meter);
    const args = { name: `GPU memory: ${walk.ledger.setup.device.name}` };
    this.text += JSON.stringify({ ph: 'M', name: 'process_name', pid: 1, tid: 1, args });
    for (const [name, tid] of Object.entries(threads)) this.add({ ph: 'M', name: 'thread_name', tid, args: { name } });
    this.endStretch();
  }

  follow(event: AllocatorEvent, walk: Walk): void {
    // Threads of a native program can write their times out of order, and a counter must not go back.
    this.time = this.isTimed ? Math.max(this.time, walk.reader.time ?? 0) : walk.events;
    this.addPoint(event, walk);
    if (walk.events % this.stride === 0) this.endStretch();
    else for (const counter of this.counters) this.sample(counter);
  }

  end(facts: object): void {
    this.endStretch();
    // Perfetto reads `metadata`. `otherData` is the name in Chrome's description of the format.
    const json = JSON.stringify(facts);
    this.text += `\n],"displayTimeUnit":"ms","metadata":${json},"otherData":${json}}\n`;
    this.flush();
  }

  private sample(counter: Counter): void {
    const value = counter.read();
    if (value <= counter.highest || (counter.written === undefined && counter.isIdle())) return;
    counter.highest = value;
    counter.highestAt = this.time;
  }

  private endStretch(): void {
    for (const counter of this.counters) {
      const value = counter.read();
      if (counter.highest > value) this.addValue(counter, counter.highest, counter.highestAt);
      if (counter.written !== undefined || !counter.isIdle()) this.addValue(counter, value, this.time);
      counter.highest = counter.written ?? 0;
    }
    this.busy.clear();
  }

  private addValue(counter: Counter, value: number, ts: number): void {
    if (value !== counter.written)
      this.add({ ph: 'C', name: counter.name, tid: 1, ts, args: { [counter.series]: value } });
    counter.written = value;
  }

  private addPoint(event: AllocatorEvent, walk: Walk): void {
    const args = { event: walk.events };
    if (event.type === 'marked') this.point('marks', event.label, args);
    else if (event.type === 'frame-began') this.pointOnce('frames', `Frame ${event.frame}`, args);
    else if (isFailure(event)) this.pointOnce('failures', event.code, failedCallOf(event, walk));
    else if (event.type === 'pass-began') this.pointOnce('defragmentation', 'Pass', { ...args, moves: event.moves });
  }

  private pointOnce(thread: Thread, name: string, args: object): void {
    if (!this.busy.has(thread)) this.point(thread, name, args);
    this.busy.add(thread);
  }

  private point(thread: Thread, name: string, args: object): void {
    this.add({ ph: 'I', s: 't', name, tid: threads[thread], ts: this.time, args });
  }

  private add(entry: object): void {
    this.text += `,\n${JSON.stringify({ cat: 'vkledger', pid: 1, ...entry })}`;
    if (this.text.length >= pieceLength) this.flush();
  }

  private flush(): void {
    this.write(new TextEncoder().encode(this.text));
    this.text = '';
  }
}

/**
 * Writes a trace's memory counters, frames, marks and failures as JSON that Perfetto opens, a piece at a time. Where the
 * trace has no times, each event takes a microsecond.
 */
export function writePerfetto(
  trace: Trace,
  write: (bytes: Uint8Array) => void,
  { strip, onProgress }: Omit<WriteOptions, 'format'> = {},
): WriteResult {
  let isTimed = false;
  const { events: total } = walkTrace(trace, {
    onEvent(_, { reader }) {
      isTimed ||= (reader.time ?? 0) > 0;
    },
    onProgress: (fraction) => onProgress?.(fraction / 2),
  });
  const writer = new PerfettoWriter(write, Math.max(1, Math.ceil(total / mostStretches)), isTimed);
  const { events, ending = { truncated: false } } = walkTrace(trace, {
    onStart: (walk) => writer.start(walk),
    beforeEvent: (event) => writer.meter.anticipate(event),
    onEvent: (event, walk) => writer.follow(strip ? stripEvent(event) : event, walk),
    onProgress: (fraction) => onProgress?.((1 + fraction) / 2),
  });
  const { header } = trace;
  writer.end({
    clock: isTimed ? 'microseconds' : 'events',
    truncated: ending.truncated,
    damaged: ending.damaged === true,
    damage: strip ? undefined : ending.damage,
    estimatedSizes: header.estimatedSizes === true,
    notes: strip ? [] : notesOf(header, ending),
  });
  return { events, ending };
}
