// One churn measurement in a process of its own, so that no case warms up or slows down another.
// node --expose-gc bench/churn-case.mjs '{"path":"memory","live":1000,"pairs":100000,"rounds":5}'
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createRandom, paths } from './churn-calls.mjs';
import { median } from './report.mjs';

const options = JSON.parse(process.argv[2]);
const { live, pairs, rounds, snapshot, recording, latency, filling } = options;
const { subject, allocate, free } = await paths[options.path](options);
const random = createRandom();
const callsPerFrame = 1000;

async function hostBytes() {
  // The second collection sees the buffers that the first let go.
  for (let round = 0; round < 2; round++) await new Promise((resolve) => setTimeout(resolve, 10, globalThis.gc()));
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const before = await hostBytes();
const fillTimes = new Float32Array(filling ? live : 0);
for (let at = 0; at < live; at++) {
  const start = filling && performance.now();
  allocate(at, random.size());
  if (filling) fillTimes[at] = performance.now() - start;
}

const folder = recording && mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
const recorder = recording && (await import('vkledger/replay')).record(subject, join(folder, 'churn.vkl'));
const snapshots = snapshot ? [subject.state] : [];

function timeRound() {
  const start = performance.now();
  for (let pair = 0; pair < pairs; pair++) {
    // One snapshot is held from the start, and a new one is taken each frame, which keeps the journal on.
    if (snapshot && pair % (callsPerFrame / 2) === 0) snapshots[1] = subject.state;
    const at = random.below(live);
    free(at);
    allocate(at, random.size());
  }
  return ((performance.now() - start) * 1e6) / (2 * pairs);
}

function timeEachCall() {
  const times = new Float32Array(2 * pairs * rounds);
  for (let call = 0; call < times.length; call += 2) {
    if (snapshot && call % callsPerFrame === 0) snapshots[1] = subject.state;
    const at = random.below(live);
    const size = random.size();
    const start = performance.now();
    free(at);
    const middle = performance.now();
    allocate(at, size);
    times[call + 1] = performance.now() - middle;
    times[call] = middle - start;
  }
  return times;
}

function slowest(times) {
  times.sort();
  return { p999Us: times[Math.floor(times.length * 0.999)] * 1000, worstMs: times.at(-1) };
}

timeRound();
const result = latency
  ? slowest(filling ? fillTimes : timeEachCall())
  : { ns: median(Array.from({ length: rounds }, timeRound)) };
result.bytes = ((await hostBytes()) - before) / live;
if (recorder) recorder.close();
if (folder) rmSync(folder, { recursive: true });
console.log(JSON.stringify(result));
process.exit();
