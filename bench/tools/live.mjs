// What following a recording costs as its history grows, and how far behind the program the feed is.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Feed } from '../../dist/replay/live/feed.js';
import { followTrace } from '../../dist/replay/live/follow.js';
import { recordFlight } from '../../dist/replay/record/flight-file.js';
import { record } from '../../dist/replay/record/record.js';
import { StackResolver } from '../../dist/replay/symbols/resolve.js';
import { createAllocator, simulatedDevice } from '../../dist/src/index.js';
import { seededWork } from '../../test/record/programs/work.mjs';
import { count, median, printHead, printRow, times } from '../report.mjs';

const callsPerUpdate = 2500;
const ways = {
  record,
  'flight, 16 MiB on disk': (allocator, path) => recordFlight(allocator, path, { storage: 'disk' }),
};

function givenProgram(start, path) {
  const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt') });
  const step = seededWork(allocator, 1, 10_000);
  const work = (calls) => {
    for (let call = 0; call < calls; call++) step();
  };
  return { allocator, work, recording: start(allocator, path) };
}

/** Two feeds take turns, one with a short history and one with a long one. */
function updateCosts(start, folder, histories) {
  const players = histories.map((history) => {
    const path = join(folder, `${history}.vkl`);
    const { work, recording } = givenProgram(start, path);
    const feed = new Feed(path, undefined, new StackResolver());
    const update = () => {
      work(callsPerUpdate);
      const begun = performance.now();
      do feed.poll(false);
      while (feed.isBehind);
      return performance.now() - begun;
    };
    while (recording.events < history) update();
    return { update, costs: [], close: () => [recording, feed].map((open) => open.close()) };
  });
  for (let turn = 0; turn < 100; turn++) for (const { update, costs } of players) costs.push(update());
  for (const { close } of players) close();
  return players.map(({ costs }) => median(costs));
}

/** From a mark to the update that holds it, with the default interval. */
async function delays(start, path) {
  const { allocator, work, recording } = givenProgram(start, path);
  const found = [];
  const done = followTrace(path).forEach(({ events }) => {
    for (const { event } of events) if (event.type === 'marked') found.push(performance.now() - Number(event.label));
  });
  for (let frame = 0; frame < 200; frame++) {
    work(callsPerUpdate / 15);
    allocator.mark(String(performance.now()));
    await sleep(16);
  }
  recording.close();
  await done;
  return [median(found), Math.max(...found)];
}

export async function benchLive({ full }) {
  const histories = [100_000, full ? 50_000_000 : 5_000_000];
  const columns = histories.map((history) => `ms after ${count(history)} events`);
  const title = `Following a recording with 10,000 live: updates of ${count(callsPerUpdate)} calls`;
  printHead(title, 'recorder', ...columns, 'ratio', 'ms behind, median', 'worst');
  for (const [way, start] of Object.entries(ways)) {
    const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
    try {
      const [short, long] = updateCosts(start, folder, histories);
      const behind = await delays(start, join(folder, 'paced.vkl'));
      printRow(way, short.toFixed(2), long.toFixed(2), times(long / short), ...behind.map(Math.round));
    } finally {
      rmSync(folder, { recursive: true });
    }
  }
}
