// 10,000 meshes in Chromium: in a buffer pool, beside a buffer for each.
import { fileURLToPath } from 'node:url';
import { findChromium } from '../../scripts/chromium.mjs';
import { openChromium } from '../../test/webgpu/harness/chromium.mjs';
import { bundle } from '../../test/webgpu/harness/programs.mjs';
import { count, median, printHead, printRow, times } from '../report.mjs';

const [meshCount, warmUps, rounds] = [10_000, 2, 7];
const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);

/** The ways take turns. Gives the medians of each one's figures. */
async function takeTurns(page, call, ways) {
  const results = ways.map(() => []);
  for (let round = -warmUps; round < rounds; round++) {
    for (const [index, way] of ways.entries()) {
      const result = await page.evaluate(([name, given]) => globalThis.meshes[name](given), [call, way]);
      if (round >= 0) results[index].push(result);
    }
  }
  return results.map((each) => (key) => median(each.map((result) => result[key])));
}

async function measure(page) {
  await page.evaluate(async (given) => {
    globalThis.meshes = await (await import('./page.js')).prepare(given);
  }, meshCount);
  const [own, pooled] = await takeTurns(page, 'live', [false, true]);
  printHead(`${count(meshCount)} meshes in Chromium, ms`, 'step', 'timed', 'a buffer each', 'pool', 'ratio');
  for (const step of ['load', 'draw a frame', 'free']) {
    for (const part of ['in script', 'until the GPU is done']) {
      const [before, after] = [own, pooled].map((of) => of(`${step} ${part}`));
      printRow(step, part, before.toFixed(1), after.toFixed(1), times(after / before));
    }
  }
  const ways = ['compact, shrink', 'compact 256 KiB a frame, shrink', 'repack'];
  const columns = ['calls', 'ms in script', 'longest call, ms', 'ms in all', 'MiB live', 'MiB before', 'MiB after'];
  printHead('Giving memory back, after two meshes in three are freed', 'way', ...columns);
  for (const [index, of] of (await takeTurns(page, 'giveBack', ways)).entries()) {
    const time = ['script', 'longest', 'all'].map((key) => of(key).toFixed(1));
    printRow(ways[index], of('calls'), ...time, ...['live', 'before', 'after'].map(of).map(mebibytes));
  }
}

export async function benchWebGpuPool() {
  if (!findChromium()) return console.log('\nThe buffer pool is left out: it needs chromium on the PATH.');
  const pageFile = JSON.stringify(fileURLToPath(new URL('pool-page.mjs', import.meta.url)));
  const browser = await openChromium();
  try {
    await browser.withPage(await bundle(`export * from ${pageFile};`, 'page.js'), measure);
  } finally {
    await browser.close();
  }
}
