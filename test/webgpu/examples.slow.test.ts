// The docs' three.js samples, built and followed as the page says.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../import/support.js';
import { cli } from '../needs.js';
import { needBrowser } from './harness/index.js';
import { bundle } from './harness/programs.mjs';
import { samples } from './samples.js';

const withoutFigures = (text) => text.replaceAll(/[\d,.]+ ([KM]i)?B|(?<![:\d])[\d,]+/g, 'N').replaceAll(/ +/g, ' ');

test.for(samples.filter(({ needsPage }) => needsPage))(
  'the sample at $place gives its trace',
  { timeout: 180_000 },
  async (sample, context) => {
    const folder = scratchFolder(context);
    const files = await bundle(sample.code, 'main.js', { minify: true });
    writeFileSync(join(folder, 'main.js.map'), files['main.js.map'].replace('"entry.js"', '"src/main.js"'));
    const hasButton = sample.code.includes('drop-in');
    const printed = [];
    await (await needBrowser(context)).withPage(files, async (page) => {
      page.on('console', (message) => message.type() === 'log' && printed.push(message.text()));
      const download = page.waitForEvent('download', { timeout: 150_000 });
      await page.evaluate("import('./main.js').then(() => {})");
      if (hasButton) {
        const isLongEnough = () => globalThis.vkledger.trackers[0]?.getStatistics().requestCount > 400;
        await page.waitForFunction(isLongEnough, undefined, { timeout: 150_000 });
        await page.click('text=Save GPU memory trace');
      }
      await (await download).saveAs(join(folder, 'webgpu.vkl'));
    });
    expect(printed).toEqual(sample.printed);
    const args = [cli, hasButton ? 'leaks' : 'replay', 'webgpu.vkl', ...(hasButton ? ['--symbols', '.'] : [])];
    const { status, stdout } = spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' });
    expect(status).toBe(hasButton ? 1 : 0);
    if (!hasButton) return;
    const [, shown] = /```text\n([\s\S]*?)```/.exec(sample.page);
    expect(shown).toContain('pulse (main.js:11)');
    for (const line of shown.trim().split('\n')) expect(withoutFigures(stdout), stdout).toContain(withoutFigures(line));
  },
);
