// Times each call of one churn, in a process of its own.
// node bench/pauses-case.mjs '{"live":100000,"calls":1000000,"snapshot":true}'
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { record } from 'vkledger/replay';
import { createRandom, paths } from './churn-calls.mjs';

const given = JSON.parse(process.argv[2]);
const { path = 'memory', options, live, calls, snapshot, recording, filling, idle, yielding } = given;
const { subject, allocate, free } = await paths[path]({ live, options });
const random = createRandom();
const callsPerFrame = 1000;
const snapshots = [];
let chosen = 0;

/** A return to the event loop counts towards the call before it. */
async function timeEach(count, makeCall) {
  const times = new Float32Array(count).fill(0);
  for (let call = 0; call < count; call++) {
    const start = performance.now();
    makeCall(call);
    if (yielding && call % callsPerFrame === 0) await new Promise(setImmediate);
    times[call] = performance.now() - start;
  }
  return times;
}

function churn(call) {
  // One snapshot is held from the start, and a new one is taken each frame, which keeps the journal on.
  if (snapshot && call % callsPerFrame === 0) snapshots[Math.min(snapshots.length, 1)] = subject.state;
  if (call % 2 === 1) return allocate(chosen, random.size());
  chosen = random.below(live);
  return free(chosen);
}

function waitBriefly() {
  for (let reading = 0; reading < 10; reading++) performance.now();
}

let times = await timeEach(live, (at) => allocate(at, random.size()));
if (!filling) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  const recorder = recording && record(subject, join(folder, 'churn.vkl'));
  await timeEach(200_000, churn);
  times = await timeEach(calls, idle ? waitBriefly : churn);
  recorder?.close();
  rmSync(folder, { recursive: true });
}
times.sort();
const p999Us = times[Math.floor(times.length * 0.999)] * 1000;
console.log(JSON.stringify({ p999Us, overOneMs: times.filter((ms) => ms > 1).length, worstMs: times.at(-1) }));
