// One churn in a process of its own, so that no case warms up or slows down another. See `takeTurns` in report.mjs.
import { createInterface } from 'node:readline';
import { createRandom, paths } from './churn-calls.mjs';

const options = JSON.parse(process.argv[2]);
const { live, pairs, snapshot } = options;
const { subject, allocate, free } = await paths[options.path](options);
const random = createRandom();
const pairsPerFrame = 500;

async function hostBytes() {
  // The second collection sees the buffers that the first let go.
  for (let round = 0; round < 2; round++) await new Promise((resolve) => setTimeout(resolve, 10, globalThis.gc()));
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const turns = createInterface(process.stdin)[Symbol.asyncIterator]();
const before = await hostBytes();
for (let at = 0; at < live; at++) allocate(at, random.size());
const snapshots = snapshot ? [subject.state] : [];

function timeRound() {
  const start = performance.now();
  for (let pair = 0; pair < pairs; pair++) {
    // One snapshot is held from the start, and a new one is taken each frame, which keeps the journal on.
    if (snapshot && pair % pairsPerFrame === 0) snapshots[1] = subject.state;
    const at = random.below(live);
    free(at);
    allocate(at, random.size());
  }
  return ((performance.now() - start) * 1e6) / (2 * pairs);
}

for await (const _ of turns) console.log(JSON.stringify({ ns: timeRound() }));
console.log(JSON.stringify({ bytes: ((await hostBytes()) - before) / live }));
process.exit();
