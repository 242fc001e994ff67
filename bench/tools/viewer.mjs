// How the viewer copes with a long trace with stacks, in a real Chromium, and what following a program costs it.
// Memory is read on Linux only. It needs 300 MB of temporary disk. --full adds a dropped file and a saved page.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Subject } from 'rxjs';
import { openTrace, record } from '../../dist/replay/index.js';
import { encodeUpdates } from '../../dist/replay/live/encode.js';
import { ForwardingReader } from '../../dist/replay/trace/forwarding-reader.js';
import { bytesSource } from '../../dist/replay/trace/io/byte-source.js';
import { saveFile } from '../../dist/replay/trace/io/save.js';
import { rewriteTrace } from '../../dist/replay/trace/write.js';
import { Session } from '../../dist/replay/viewer/model/session.js';
import { createAllocator, simulatedDevice } from '../../dist/src/index.js';
import { findChromium, launchChromium } from '../../scripts/chromium.mjs';
import { count, median, printHead, printRow, times } from '../report.mjs';

const cli = fileURLToPath(new URL('../../dist/cli/vkledger.js', import.meta.url));
const vkledger = (...parameters) =>
  execFileSync(process.execPath, [cli, ...parameters], { encoding: 'utf8', stdio: 'pipe' });
const jumpCount = 30;

let seed = 1;
function below(bound) {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % bound;
}

/** 1,000 stacks of 12 frames, which branch more towards the allocation. */
const stacks = Array.from({ length: 1000 }, (_, index) =>
  Array.from({ length: 12 }, (_, depth) => {
    const branch = index >> depth;
    return { function: `step${depth}_${branch}`, file: `/src/part${branch % 40}.cpp`, line: 10 + depth };
  }),
);

/** Gives each name five stacks. It is far quicker than capturing them. */
class StackingReader extends ForwardingReader {
  event = undefined;

  next() {
    this.event = this.inner.next();
    return this.event;
  }

  get stack() {
    const { type, name } = this.event;
    return type === 'allocated' ? stacks[Number.parseInt(name.slice('asset '.length), 36) + 200 * below(5)] : undefined;
  }
}

/** Random churn of allocations of 256 × (1 to 32) bytes, each with a name and a stack, and a frame every thousand calls. */
function writeTrace(path, events, liveCount) {
  const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt') });
  const recording = record(allocator, `${path}.bare`);
  const options = Array.from({ length: 200 }, (_, index) => ({
    usage: 'gpu-only',
    name: `asset ${index.toString(36)}`,
  }));
  const allocate = () =>
    allocator.allocateMemory({ size: 256 * (1 + below(32)), alignment: 256, kind: 'buffer' }, options[below(200)]);
  const live = Array.from({ length: liveCount }, allocate);
  for (let pair = 0; recording.events < events; pair++) {
    if (pair % 500 === 0) allocator.setCurrentFrameIndex(pair / 500);
    const index = below(live.length);
    allocator.freeMemory(live[index]);
    live[index] = allocate();
  }
  recording.close();
  const bare = openTrace(`${path}.bare`);
  const stacked = { header: bare.header, read: () => new StackingReader(bare.read()) };
  // Uncompressed, as a recorder writes it.
  saveFile('bench', path, (write) => rewriteTrace(stacked, write, {}, false));
  bare.close();
  rmSync(`${path}.bare`);
  return recording.events;
}

async function timed(action) {
  const start = performance.now();
  await action();
  return performance.now() - start;
}

/** Each gets ready, and gives the step whose time counts. The server's start counts, as the replay's does. */
const ways = {
  served: (tab, path, stops) => async () => {
    const server = spawn(process.execPath, [cli, 'view', path, '--no-open']);
    stops.push(() => server.kill());
    await tab.goto(String(await once(server.stdout, 'data')).split('\n')[0]);
  },
  dropped: async (tab, path) => {
    vkledger('view', '-o', `${path}.html`);
    await tab.goto(pathToFileURL(`${path}.html`).href);
    return () => tab.setInputFiles('input[type=file]', path);
  },
  'saved page': (tab, path) => {
    vkledger('view', path, '-o', `${path}.html`);
    return () => tab.goto(pathToFileURL(`${path}.html`).href, { timeout: 0 });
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

/** In the page: from typing an event's number until both its map and its flame graph have been drawn. */
function jump(at) {
  const pictures = [...document.querySelectorAll('.map, .flame')];
  const field = document.querySelector('input.number');
  const start = performance.now();
  field.value = at;
  field.dispatchEvent(new Event('change'));
  return new Promise((resolve) => {
    const drawn = () =>
      pictures.every(({ dataset }) => dataset.at === String(at)) && resolve(performance.now() - start);
    for (const picture of pictures) new MutationObserver(drawn).observe(picture, { attributeFilter: ['data-at'] });
  });
}

/** The peak resident memory of the page's process, which holds its worker, and what all the browser's hold now. */
async function memoryOf(browser, withBrowser = true) {
  if (!existsSync('/proc/self/smaps_rollup')) return {};
  const session = await browser.newBrowserCDPSession();
  const { processInfo } = await session.send('SystemInfo.getProcessInfo');
  await session.detach();
  const read = (id, file, key) =>
    Number(readFileSync(`/proc/${id}/${file}`, 'utf8').split(`${key}:`)[1].match(/\d+/)) * 1024;
  return {
    pagePeakBytes: Math.max(
      ...processInfo.filter(({ type }) => type === 'renderer').map(({ id }) => read(id, 'status', 'VmHWM')),
    ),
    browserBytes: withBrowser && processInfo.reduce((sum, { id }) => sum + read(id, 'smaps_rollup', 'Pss'), 0),
  };
}

const milliseconds = (value) => `${count(Math.round(value))} ms`;
const megabytes = (bytes) => (Number.isFinite(bytes) ? `${(bytes / 1e6).toFixed(0)} MB` : '');

async function measure(way, path, events) {
  const browser = await launchChromium();
  const stops = [() => browser.close()];
  try {
    const tab = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await tab.addInitScript(watchStalls);
    const start = await ways[way](tab, path, stops);
    const idle = await memoryOf(browser);
    // Chromium resets its processes' peaks now and then, for its own statistics.
    let pagePeakBytes = 0;
    const notePeak = async () => {
      const now = await memoryOf(browser, false);
      pagePeakBytes = Math.max(pagePeakBytes, now.pagePeakBytes);
    };
    const watch = setInterval(() => notePeak().catch(() => {}), 250);
    stops.unshift(() => clearInterval(watch));
    const replayMs = await timed(() => vkledger('replay', path));
    const openMs = await timed(async () => {
      await start();
      await tab.waitForFunction(() => document.querySelector('.map[data-at]'), null, { timeout: 0, polling: 20 });
    });
    await tab.getByRole('button', { name: 'Holders' }).click();
    const jumps = [];
    while (jumps.length < jumpCount) jumps.push(await tab.evaluate(jump, below(events)));
    await notePeak();
    const { browserBytes } = await memoryOf(browser);
    printRow(
      way,
      `${milliseconds(openMs)}, ${times(openMs / replayMs)}`,
      `${milliseconds(median(jumps))}, ${times(median(jumps) / openMs)}`,
      milliseconds(Math.max(...jumps)),
      milliseconds(await tab.evaluate(() => window.longestStall)),
      megabytes(pagePeakBytes),
      megabytes(browserBytes - idle.browserBytes),
    );
  } finally {
    for (const stop of stops) await stop();
  }
}

/** Gives a worker's session `history` events of a trace, and then a function that times one more update. */
function follower(path, history) {
  const trace = openTrace(path);
  const reader = trace.read();
  const [session, updates] = [new Session(bytesSource, () => {}), new Subject()];
  let [at, piece] = [0, undefined];
  updates.pipe(encodeUpdates()).subscribe(({ bytes }) => {
    piece = bytes;
  });
  const update = (length) => {
    const start = at === 0 ? { state: reader.ledger.state, sites: new Map(), stacks: new Map() } : undefined;
    const events = Array.from({ length }, () => ({ event: reader.next(), time: reader.time, stack: reader.stack }));
    updates.next({ header: trace.header, start, events });
    at += length;
    const begun = performance.now();
    session.extend(piece, { run: 1, events: at, ended: false });
    session.stretch(0, at, 800, true);
    session.moment(at, 'kind', { search: '' }, true);
    session.flame(at, { search: '' }, { frames: 'own', inverted: false, byLine: true }, 'live');
    return performance.now() - begun;
  };
  while (at < history) update(100_000);
  return { update, close: trace.close };
}

/** The two take turns, so that a machine whose speed drifts slows them alike. */
function measureFollowing(path) {
  const histories = [100_000, 1_600_000];
  writeTrace(path, histories[1] + 200_000, 10_000);
  const followers = histories.map((history) => follower(path, history));
  const rounds = Array.from({ length: 15 }, () => followers.map(({ update }) => update(5000)));
  const [short, long] = histories.map((_, side) => median(rounds.map((round) => round[side])));
  for (const { close } of followers) close();
  const title = 'An update of 5,000 events with 10,000 live, with its stacked timeline, map and flame graph';
  printHead(title, ...histories.map((history) => `after ${count(history)} events`), 'ratio');
  printRow(milliseconds(short), milliseconds(long), times(long / short));
}

export async function benchViewer({ full }) {
  if (!findChromium()) return console.log('\nThe viewer is left out: it needs chromium or google-chrome on the PATH.');
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  try {
    const path = join(folder, 'long.vkl');
    const events = writeTrace(path, 10_000_000, 100_000);
    printHead(
      `The viewer on ${count(events)} events with stacks, 100,000 live, ${megabytes(statSync(path).size)}`,
      'way',
      'open, and to `vkledger replay`',
      'median jump, and to opening',
      'worst jump',
      'longest stall',
      "peak of the page's process",
      'growth of the whole browser',
    );
    for (const way of full ? Object.keys(ways) : ['served']) await measure(way, path, events);
    measureFollowing(join(folder, 'followed.vkl'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
