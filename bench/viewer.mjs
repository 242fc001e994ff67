// How the viewer copes with a long trace, in a real Chromium. Run `npm run build` first. Memory is read on Linux only.
//   node bench/viewer.mjs [--events N] [--live N] [--jumps N] [--rounds N] [--ways served,dropped,page] [--json]
// The full size is the default, and needs 300 MB of temporary disk.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { record } from '../dist/replay/index.js';
import { createAllocator, simulatedDevice } from '../dist/src/index.js';
import { launchChromium } from '../scripts/chromium.mjs';

const numeric = (value) => ({ type: 'string', default: String(value) });
const { values: flags } = parseArgs({
  options: {
    events: numeric(10_000_000),
    live: numeric(100_000),
    jumps: numeric(40),
    rounds: numeric(1),
    ways: { type: 'string', default: 'served,dropped,page' },
    json: { type: 'boolean' },
  },
});
const cli = fileURLToPath(new URL('../dist/cli/vkledger.js', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
const [tracePath, pagePath] = [join(folder, 'bench.vkl'), join(folder, 'bench.html')];
const vkledger = (...parameters) =>
  execFileSync(process.execPath, [cli, ...parameters], { encoding: 'utf8', stdio: 'pipe' });
const middleOf = (values) => values.toSorted((first, second) => first - second)[values.length >> 1];

let seed = 1;
function below(bound) {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % bound;
}

/** Random churn of named allocations of 256 × (1 to 32) bytes, with a frame every thousand calls. */
function writeTrace() {
  const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt') });
  const recording = record(allocator, tracePath);
  const options = Array.from({ length: 200 }, (_, index) => ({
    usage: 'gpu-only',
    name: `asset ${index.toString(36)}`,
  }));
  const allocate = () =>
    allocator.allocateMemory({ size: 256 * (1 + below(32)), alignment: 256, kind: 'buffer' }, options[below(200)]);
  const live = Array.from({ length: Number(flags.live) }, allocate);
  for (let pair = 0; recording.events < Number(flags.events); pair++) {
    if (pair % 500 === 0) allocator.setCurrentFrameIndex(pair / 500);
    const index = below(live.length);
    allocator.freeMemory(live[index]);
    live[index] = allocate();
  }
  recording.close();
  return recording.events;
}

async function timed(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

/** Each gets ready, and gives the step whose time counts. The server's start counts, as the replay's does. */
const ways = {
  served: (tab, stops) => async () => {
    const server = spawn(process.execPath, [cli, 'view', tracePath, '--no-open']);
    stops.push(() => server.kill());
    await tab.goto(String(await once(server.stdout, 'data')).split('\n')[0]);
  },
  dropped: async (tab) => {
    vkledger('view', '-o', pagePath);
    await tab.goto(pathToFileURL(pagePath).href);
    return () => tab.setInputFiles('input[type=file]', tracePath);
  },
  page: (tab) => {
    vkledger('view', tracePath, '-o', pagePath);
    return () => tab.goto(pathToFileURL(pagePath).href, { timeout: 0 });
  },
};

/** In the page: the longest time for which a timer could not run. */
function watchStalls() {
  let last = performance.now();
  window.longestStall = 0;
  setInterval(() => {
    window.longestStall = Math.max(window.longestStall, performance.now() - last);
    last = performance.now();
  }, 10);
}

/** In the page: from typing an event's number until its map has been drawn. */
function jump(at) {
  const [field, map] = [document.querySelector('input.number'), document.querySelector('.map')];
  const start = performance.now();
  field.value = at;
  field.dispatchEvent(new Event('change'));
  return new Promise((resolve) => {
    const drawn = () => map.dataset.at === String(at) && resolve(performance.now() - start);
    new MutationObserver(drawn).observe(map, { attributeFilter: ['data-at'] });
  });
}

/** The peak resident memory of the page's process, which holds its worker, and what all the browser's hold now. */
async function memoryOf(browser) {
  if (!existsSync('/proc/self/smaps_rollup')) return {};
  const { processInfo } = await (await browser.newBrowserCDPSession()).send('SystemInfo.getProcessInfo');
  const read = (id, file, key) =>
    Number(readFileSync(`/proc/${id}/${file}`, 'utf8').split(`${key}:`)[1].match(/\d+/)) * 1024;
  return {
    pagePeakBytes: Math.max(
      ...processInfo.filter(({ type }) => type === 'renderer').map(({ id }) => read(id, 'status', 'VmHWM')),
    ),
    browserBytes: processInfo.reduce((sum, { id }) => sum + read(id, 'smaps_rollup', 'Pss'), 0),
  };
}

async function measure(way, events) {
  const browser = await launchChromium();
  const stops = [() => browser.close()];
  try {
    const tab = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await tab.addInitScript(watchStalls);
    const start = await ways[way](tab, stops);
    const idle = await memoryOf(browser);
    const replayMs = await timed(() => vkledger('replay', tracePath));
    const openMs = await timed(async () => {
      await start();
      await tab.waitForFunction(() => document.querySelector('.map[data-at]'), null, { timeout: 0, polling: 20 });
    });
    const jumps = [];
    while (jumps.length < Number(flags.jumps)) jumps.push(await tab.evaluate(jump, below(events)));
    const { pagePeakBytes, browserBytes } = await memoryOf(browser);
    const longestStallMs = await tab.evaluate(() => window.longestStall);
    const [medianJumpMs, worstJumpMs] = [middleOf(jumps), Math.max(...jumps)];
    const ratios = {
      openToReplay: openMs / replayMs,
      medianJumpToOpen: medianJumpMs / openMs,
      worstJumpToOpen: worstJumpMs / openMs,
    };
    const browserGrowthBytes = browserBytes - idle.browserBytes;
    return {
      replayMs,
      openMs,
      medianJumpMs,
      worstJumpMs,
      longestStallMs,
      pagePeakBytes,
      browserGrowthBytes,
      ...ratios,
    };
  } finally {
    for (const stop of stops) await stop();
  }
}

function describe({ way, ...result }) {
  const share = (ms, ratio) => `${ms.toFixed(0)} ms (${(100 * ratio).toFixed(2)}% of opening)`;
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(0)} MB`;
  return `${way}
  open    ${result.openMs.toFixed(0)} ms, ${result.openToReplay.toFixed(2)}× vkledger replay (${result.replayMs.toFixed(0)} ms)
  jump    median ${share(result.medianJumpMs, result.medianJumpToOpen)}, worst ${share(result.worstJumpMs, result.worstJumpToOpen)}
  stall   ${result.longestStallMs.toFixed(0)} ms at most on the page's thread
  memory  the page's process peaked at ${megabytes(result.pagePeakBytes)}; the whole browser grew by ${megabytes(result.browserGrowthBytes)}`;
}

try {
  const events = writeTrace();
  const trace = { events, live: Number(flags.live), fileBytes: statSync(tracePath).size };
  if (!flags.json) console.log(`${events} events, ${trace.live} live, ${(trace.fileBytes / 1e6).toFixed(0)} MB`);
  const results = [];
  for (const way of flags.ways.split(',')) {
    const rounds = [];
    while (rounds.length < Number(flags.rounds)) rounds.push(await measure(way, events));
    const medians = Object.keys(rounds[0]).map((key) => [key, middleOf(rounds.map((round) => round[key]))]);
    results.push({ way, ...Object.fromEntries(medians) });
    if (!flags.json) console.log(describe(results.at(-1)));
  }
  if (flags.json) console.log(JSON.stringify({ ...trace, results }, undefined, 2));
} finally {
  rmSync(folder, { recursive: true });
}
