// What the WebGPU tracker costs in Chromium, beside webgpu-memory: time per call, its share of a three.js scene, and size.
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { findChromium } from '../../scripts/chromium.mjs';
import { openChromium } from '../../test/webgpu/harness/chromium.mjs';
import { bundle } from '../../test/webgpu/harness/programs.mjs';
import { count, median, printHead, printRow, times } from '../report.mjs';

const ways = {
  bare: {},
  'webgpu-memory': { counter: true },
  'vkledger, stacks off': { options: { callSites: false } },
  'vkledger, one stack in 20': { options: { callSites: 20 } },
  'vkledger, all stacks': { options: {} },
};
const scenes = {
  'loaded once': {},
  'a new mesh every 10 frames': { replaceEvery: 10 },
  'a new mesh every frame': { replaceEvery: 1 },
};
const [meshes, frames, callsPerRound] = [200, 300, 3000];

/** The page's CPU time for one create and destroy, in µs, with its garbage collection. */
async function timeCalls({ page, session }, kind) {
  const seconds = async () =>
    (await session.send('Performance.getMetrics')).metrics.find(({ name }) => name === 'ThreadTime').value;
  const start = await seconds();
  await session.send('Runtime.evaluate', { expression: `calls.run(${kind}, ${callsPerRound})` });
  const time = (await seconds()) - start;
  await page.evaluate(() => globalThis.calls.drain());
  return (time * 1e6) / callsPerRound;
}

/** Each way has a page of its own, since both tools patch prototypes. They take turns. */
async function benchCalls(browser, files, pages = []) {
  const way = Object.values(ways)[pages.length];
  if (way !== undefined) {
    return browser.withPage(files, async (page) => {
      await page.evaluate(async (given) => {
        globalThis.calls = await (await import('./page.js')).prepareCalls(given);
      }, way);
      const session = await page.context().newCDPSession(page);
      await session.send('Performance.enable', { timeDomain: 'threadTicks' });
      return benchCalls(browser, files, [...pages, { page, session }]);
    });
  }
  const rounds = pages.map(() => []);
  for (let round = -2; round < 7; round++) {
    for (const [index, page] of pages.entries()) {
      const result = [await timeCalls(page, 0), await timeCalls(page, 1)];
      if (round >= 0) rounds[index].push(result);
    }
  }
  const medians = rounds.map((each) => [0, 1].map((kind) => median(each.map((result) => result[kind]))));
  printHead('Create and destroy in Chromium', 'way', 'buffer, µs', 'over bare', 'texture, µs', 'over bare');
  for (const [index, name] of Object.keys(ways).entries()) {
    printRow(name, ...medians[index].flatMap((time, kind) => [time.toFixed(1), times(time / medians[0][kind])]));
  }
}

/** The samples in the tracker's code and the built-ins that it calls, and those in all of the page's code. */
function countSamples({ nodes }) {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const sum = { tracker: 0, all: 0 };
  function visit({ callFrame: { url, functionName }, hitCount = 0, children = [] }, inTracker) {
    if (functionName === '(idle)' || functionName === '(program)') return;
    const isOurs = url ? url.endsWith('/vkledger.js') : inTracker;
    sum.all += hitCount;
    if (isOurs) sum.tracker += hitCount;
    for (const id of children) visit(byId.get(id), isOurs);
  }
  visit(nodes[0], false);
  return sum;
}

async function benchScenes(browser, files) {
  const title = `A three.js scene of ${meshes} meshes, loaded and drawn for ${frames} frames, with trackThree and all stacks`;
  printHead(title, 'scene', 'resources made', "the tracker's share of the script's time", 'with saving the trace');
  for (const [name, scene] of Object.entries(scenes)) {
    await browser.withPage(files, async (page) => {
      await page.evaluate(() => import('./page.js').then(() => {}));
      const session = await page.context().newCDPSession(page);
      await session.send('Profiler.enable');
      await session.send('Profiler.setSamplingInterval', { interval: 250 });
      const profiled = async (call, argument) => {
        await session.send('Profiler.start');
        const result = await page.evaluate(
          `import('./page.js').then((page) => page.${call}(${JSON.stringify(argument)}))`,
        );
        return { result, ...countSamples((await session.send('Profiler.stop')).profile) };
      };
      const played = await profiled('playScene', { meshes, frames, ...scene });
      const saved = await profiled('saveTrace', null);
      const shares = [played.tracker / played.all, (played.tracker + saved.tracker) / (played.all + saved.tracker)];
      printRow(name, count(played.result), ...shares.map((share) => `${(100 * share).toFixed(1)}%`));
    });
  }
}

async function benchSize() {
  printHead('Bundled, minified and gzipped', 'import', 'kB');
  const imports = {
    trackDevice: "export { trackDevice } from 'vkledger/webgpu';",
    'with trackThree and assertNoLeaks': "export { assertNoLeaks, trackDevice, trackThree } from 'vkledger/webgpu';",
    'the drop-in script': "import 'vkledger/webgpu/drop-in';",
    'webgpu-memory': "export * from 'webgpu-memory';",
  };
  for (const [name, code] of Object.entries(imports)) {
    const files = await bundle(code, 'app.js', { minify: true, sourcemap: false });
    printRow(name, (gzipSync(files['app.js']).length / 1000).toFixed(1));
  }
}

export async function benchWebGpu() {
  await benchSize();
  if (!findChromium()) return console.log('\nThe times are left out: they need chromium on the PATH.');
  const pageFile = JSON.stringify(fileURLToPath(new URL('tracker-page.mjs', import.meta.url)));
  const files = {
    ...(await bundle("export { trackDevice, trackThree } from 'vkledger/webgpu';", 'vkledger.js')),
    ...(await bundle(`export * from ${pageFile};`, 'page.js', { external: ['./vkledger.js'] })),
  };
  const browser = await openChromium();
  try {
    await benchCalls(browser, files);
    await benchScenes(browser, files);
  } finally {
    await browser.close();
  }
}
