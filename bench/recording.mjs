// What recording costs, and how fast a trace is read. Run `npm run build` first.
//   node bench/recording.mjs [--live N] [--calls N] [--long N] [--seed N] [--only PART,…] [--json]
// The parts are cost, replay, pauses, bytes and long. `--long 50000000` is the full size, and needs 500 MB of temporary disk.
// A seek takes about as long in any trace, so its share of a replay falls as the trace grows.
import { mkdtempSync, rmSync, statSync, truncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { recordFlight } from '../dist/replay/record/flight-file.js';
import { record } from '../dist/replay/record/record.js';
import { readBinaryTrace } from '../dist/replay/trace/binary/binary-reader.js';
import { fileSource } from '../dist/replay/trace/io/file-source.js';
import { saveTrace } from '../dist/replay/trace/io/save.js';
import { createAllocator, simulatedDevice } from '../dist/src/index.js';
import { median } from './report.mjs';
import { generate, workloadNames } from './workloads/workloads.mjs';

const defaults = { live: 100_000, calls: 1_860_000, long: 3_000_000, seed: 1 };
const { values: flags } = parseArgs({
  options: {
    ...Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }])),
    only: { type: 'string', default: 'cost,replay,pauses,bytes,long' },
    json: { type: 'boolean' },
  },
});
const sizes = Object.fromEntries(Object.entries(defaults).map(([name, value]) => [name, Number(flags[name] ?? value)]));
const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
const path = join(folder, 'bench.vkl');

const newAllocator = () => createAllocator({ device: simulatedDevice('amd-rx6800xt') });
const round = (value, digits = 2) => Number(value.toFixed(digits));

function milliseconds(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** Sizes of 256 × (1 to 32) bytes: fills up to the live count, then frees a random one and allocates another. */
class Churn {
  allocator = newAllocator();
  live = new Float64Array(sizes.live);
  state = sizes.seed;
  options = { usage: 'gpu-only' };
  freed = -1;

  below(bound) {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) | 0;
    return Math.floor(((this.state >>> 0) / 2 ** 32) * bound);
  }

  allocate(index) {
    const requirements = { size: 256 * (1 + this.below(32)), alignment: 256, kind: 'buffer' };
    this.live[index] = this.allocator.allocateMemory(requirements, this.options);
  }

  fill() {
    for (let index = 0; index < sizes.live; index++) this.allocate(index);
    return this;
  }

  call() {
    if (this.freed >= 0) {
      this.allocate(this.freed);
      this.freed = -1;
    } else {
      this.freed = this.below(sizes.live);
      this.allocator.freeMemory(this.live[this.freed]);
    }
  }

  run(calls) {
    for (let call = 0; call < calls; call++) this.call();
  }
}

const onError = (error) => {
  console.error(error.message);
  process.exitCode = 1;
};
const toFile = (options) => (allocator) => record(allocator, path, { overwrite: true, onError, ...options });
const toFlight = (storage) => (allocator) => recordFlight(allocator, path, { overwrite: true, onError, storage });
const ways = {
  'not recording': () => undefined,
  record: toFile({}),
  'record, buffered tail': toFile({ tail: 'buffered' }),
  'record, compressed': toFile({ compress: true }),
  'record, call sites 1 in 1000': toFile({ callSites: 1000 }),
  'flight recorder in memory': toFlight('memory'),
  'flight recorder on disk': toFlight('disk'),
};

/** A recorded allocator and a plain one take short turns at the same calls, so that a busy machine slows them alike. */
function cost() {
  const [plain, recorded] = [new Churn().fill(), new Churn().fill()];
  const turns = 30;
  const measure = (start, calls) => {
    const recording = start(recorded.allocator);
    let [without, withIt] = [0, 0];
    for (let turn = 0; turn < turns; turn++) {
      without += milliseconds(() => plain.run(calls / turns));
      withIt += milliseconds(() => recorded.run(calls / turns));
    }
    recording?.close();
    const each = (time) => Math.round((time * 1e6) / calls);
    return { 'ns a call': each(withIt), 'without it': each(without), ratio: round(withIt / without) };
  };
  // Through a first checkpoint, so that all the code is compiled.
  measure(ways.record, sizes.calls / 2);
  return [
    ...Object.entries(ways).map(([way, start]) => ({ way, ...measure(start, sizes.calls) })),
    { way: 'record, written tail', ...measure(toFile({ tail: 'written' }), sizes.calls / 10) },
  ];
}

function pauses() {
  const churn = new Churn().fill();
  const times = new Float64Array(sizes.calls);
  return ['not recording', 'record', 'flight recorder in memory', 'flight recorder on disk'].map((way) => {
    const recording = ways[way](churn.allocator);
    churn.run(sizes.calls / 2);
    for (let call = 0, last = performance.now(); call < times.length; call++) {
      churn.call();
      const now = performance.now();
      times[call] = (now - last) * 1000;
      last = now;
    }
    recording?.close();
    times.sort();
    const at = (fraction) => round(times[Math.ceil(times.length * fraction) - 1], 1);
    const over = times.filter((time) => time > 1000).length;
    return { way, '99.9% µs': at(0.999), '99.99% µs': at(0.9999), 'worst µs': at(1), 'calls over 1 ms': over };
  });
}

function bytes() {
  return workloadNames.map((workload) => {
    const allocator = newAllocator();
    const recording = ways.record(allocator);
    const made = [];
    let frame = 0;
    for (const { op, id, size, align, kind } of generate(workload, sizes.seed)) {
      if (op === 'n') allocator.setCurrentFrameIndex(++frame);
      else if (op === 'f') allocator.freeMemory(made[id]);
      else {
        const requirements = { size, alignment: align, kind: kind === 'b' ? 'buffer' : 'optimal-image' };
        made[id] = allocator.allocateMemory(requirements, { usage: 'gpu-only' });
      }
    }
    recording.close();
    const perEvent = () => round(statSync(path).size / recording.events);
    const recorded = perEvent();
    withTrace((trace) => saveTrace(trace, path));
    return { workload, events: recording.events, 'bytes an event': recorded, 'after convert': perEvent() };
  });
}

function withTrace(use) {
  const trace = readBinaryTrace(fileSource(path));
  try {
    return use(trace);
  } finally {
    trace.close();
  }
}

/** Making the calls, with no recording, and replaying them from a file take short turns. */
function replayCost() {
  const [turns, warmUps] = [100, 10];
  const calls = 2 * Math.ceil(sizes.calls / turns);
  const recorded = new Churn();
  const recording = ways.record(recorded.allocator);
  recorded.fill().run(turns * calls);
  recording.close();
  return withTrace((trace) => {
    const reader = trace.read();
    const replay = (events) => {
      for (let event = 0; event < events; event++) reader.ledger.apply(reader.next());
    };
    const plain = new Churn().fill();
    replay(sizes.live);
    const times = Array.from({ length: turns }, () => [() => plain.run(calls), () => replay(calls)].map(milliseconds));
    const [making, replaying] = [0, 1].map((which) => {
      const total = times.slice(warmUps).reduce((sum, turn) => sum + turn[which], 0);
      return (total * 1e6) / ((turns - warmUps) * calls);
    });
    return [
      { 'ns a call': Math.round(making), 'ns an event': Math.round(replaying), ratio: round(replaying / making) },
    ];
  });
}

/** Opens the file and reaches event `at`, from a checkpoint or from the start. */
function reach(at, seek) {
  return withTrace((trace) => {
    const reader = trace.read(seek ? at : 0);
    for (let count = reader.start; count < at; count++) reader.ledger.apply(reader.next());
    return reader.ledger;
  });
}

function long() {
  const churn = new Churn();
  const recording = ways.record(churn.allocator);
  churn.fill();
  const resident = Array.from({ length: 10 }, () => {
    churn.run(sizes.long / 10);
    return Math.round(process.memoryUsage.rss() / 2 ** 20);
  });
  recording.close();
  const { events } = recording;
  const fileBytes = statSync(path).size;
  const hashes = [];
  const replay = milliseconds(() => hashes.push(reach(events, false)));
  hashes.push(reach(events, true));
  if (hashes[0].hash() !== hashes[1].hash()) throw new Error('A seek and a full replay gave different states.');

  // The slowest seeks end just before a checkpoint, so those are the ones to time.
  const targets = withTrace((trace) => {
    const starts = [0.3, 0.5, 0.7, 0.9, 1].map((fraction) => trace.read(Math.floor(events * fraction)).start);
    return [...starts.filter((start) => start > 0).map((start) => start - 1), events];
  });
  const seek = (at) => median([0, 1, 2].map(() => milliseconds(() => reach(at, true))));
  const worstSeek = () => round((100 * Math.max(...targets.map(seek))) / replay);
  const closed = worstSeek();
  const startsOf = () => withTrace((trace) => targets.map((at) => trace.read(at).start).join());
  const indexed = startsOf();
  truncateSync(path, fileBytes - 1);
  if (startsOf() !== indexed) throw new Error('Without the index, a seek found another checkpoint.');
  const figures = {
    events,
    'bytes an event': round(fileBytes / events),
    'resident MiB after each tenth': resident.join(' '),
    'replay, ms': Math.round(replay),
    'worst seek, % of a replay': closed,
    'the same without the index': worstSeek(),
  };
  return Object.entries(figures).map(([figure, value]) => ({ figure, value }));
}

const parts = { cost, replay: replayCost, pauses, bytes, long };
const results = { sizes };
try {
  for (const name of flags.only.split(',')) {
    if (!Object.hasOwn(parts, name)) throw new Error(`--only takes ${Object.keys(parts).join(', ')}, not ${name}`);
    results[name] = await parts[name]();
    if (flags.json) continue;
    console.log(name === 'bytes' ? name : `${name}, with ${sizes.live} live`);
    console.table(results[name]);
  }
  if (flags.json) console.log(JSON.stringify(results, undefined, 2));
} finally {
  rmSync(folder, { recursive: true, force: true });
}
