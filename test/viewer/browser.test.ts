import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { explainTrace } from '../../replay/analysis/explain/explain.js';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { openBytes } from '../../replay/import/open.js';
import { gutter } from '../../replay/viewer/page/map/map-layout.js';
import { gutters, rightMargin } from '../../replay/viewer/page/timeline/plot.js';
import { formatBytes } from '../../src/events/units.js';
import { needShared } from '../needs.js';
import { address, drawnAt, drop, eventually, pageOf, shareOf, tab, textOf, visit } from './browser.js';
import { hostile, outOfMemory } from './scenes.js';
import { folder, saved, serve, vkledger } from './support.js';

const scene = outOfMemory({ defragment: true });
const summary = summarizeTrace(openBytes(scene.bytes));
const gamePage = pageOf('game.html', saved('game.vkl', scene.bytes));

test("an out-of-memory trace opens at its failure, with explain's answer, and steps by mouse and keyboard", async (context) => {
  await visit(context, gamePage);
  const failure = summary.firstFailure.event;
  await drawnAt().toBe(failure);
  await textOf('#explain-panel .answer').toBe(explainTrace(openBytes(scene.bytes)).answer);
  await textOf('#explain-panel .tag').toBe('fragmented');
  await tab.getByRole('tab', { name: 'Diff' }).click();
  for (const [key, at] of [
    ['ArrowLeft', failure - 1],
    ['End', summary.events],
    ['Home', 0],
    ['ArrowLeft', 0],
  ]) {
    await tab.keyboard.press(key);
    await drawnAt().toBe(at);
  }
  await tab.keyboard.press('Shift+ArrowRight');
  await tab.keyboard.press('Shift+ArrowRight');
  await textOf('.status .text').toBe('Frame 2 began');
  await tab.keyboard.press('b');
  await tab.keyboard.press('Shift+ArrowRight');
  await textOf('#diff-panel h3 + table tbody tr').toBe('tile #20.0 MiB → 30.0 MiB+10+10.0 MiB');

  const { x, y, width } = await tab.locator('.timeline canvas').boundingBox();
  const xOf = (at) => x + gutters.heaps + ((width - gutters.heaps - rightMargin) * at) / summary.events;
  await tab.mouse.move(xOf(5), y + 60);
  await tab.mouse.down();
  await tab.mouse.move(xOf(50), y + 60);
  await tab.mouse.up();
  await drawnAt().toBe(50);
  await tab.mouse.wheel(0, -300);
  await address('zoom').toMatch(/^2\d_1\d\d$/);
  await tab.getByRole('button', { name: 'Peak' }).click();
  await drawnAt().toBe(summary.peakEvent);
});

test('names stay text, and a link shows the same allocation, zoomed to its 16 bytes', async (context) => {
  await visit(context, `${gamePage}#at=40&colour=name`);
  await tab.getByRole('searchbox').fill('</SCRIPT><img');
  await textOf('#live-panel p').toContain('1 allocation,');
  await tab.locator('#live-panel tbody tr').click();
  await tab.locator('#live-panel .member').click();
  await textOf('.inspector h2').toBe(`${hostile} #${scene.tiny}`);
  await textOf('.inspector .request').toMatch(/scenes\.ts:\d+.*createBuffer.*VertexBuffer/s);
  await textOf('.inspector .life').toContain('Still live where the trace stops');
  await tab.getByRole('button', { name: 'Zoom to it' }).click();
  await address('lens').toMatch(/^0_\d{2,3}_b1$/);
  for (const name of ['Leaks', 'Events']) {
    await tab.getByRole('tab', { name }).click();
    await textOf(`#${name.toLowerCase()}-panel`).toContain(hostile);
  }
  expect(await tab.evaluate(() => [window.hacked, document.querySelectorAll('img').length])).toEqual([undefined, 0]);

  await address('tab').toBe('events');
  await tab.reload();
  await drawnAt().toBe(40);
  await textOf('.inspector h2').toContain(hostile);
  await tab.keyboard.press('Escape');
  await tab.locator('.map canvas').click({ position: { x: gutter + 100, y: 34 } });
  await textOf('.inspector:not([hidden]) h2').toContain(hostile);
});

test('a defragmentation shows its moves, and the table sorts', async (context) => {
  await visit(context, `${gamePage}#at=0`);
  await drawnAt().toBe(0);
  expect(await shareOf('--shade-1')).toBe(0);
  await tab.keyboard.press('d');
  await textOf('.map .legend').toContain(`target of a move (${scene.passes[0].length})`);
  await eventually(() => shareOf('--shade-1')).toBeGreaterThan(0.1);
  await textOf('#live-panel tbody td').toBe('▸\u00a0tile #');
  await tab.getByRole('button', { name: 'Total ↓' }).click();
  await textOf('#live-panel tbody td').toBe(`▸\u00a0${hostile}`);
  await tab.evaluate((id) => location.assign(`#at=1&select=${id}`), scene.passes[0][0]);
  await textOf('.inspector .life').toMatch(/createBuffer.*is to move from block.*moved/s);
  await tab.getByRole('button', { name: 'Light or dark' }).click();
  expect(await tab.evaluate(() => getComputedStyle(document.body).colorScheme)).toBe('dark');
});

test("SuperTuxKart's capture, served, shows the figures that are known for it", async (context) => {
  const file = needShared(context, 'real/captures/supertuxkart-lighthouse.mem.jsonl.gz');
  const { url } = await serve(file);
  await visit(context, url, [`${url}trace`]);
  const { peakEvent, peakLiveBytes, peakDeviceBytes } = summarizeTrace(openBytes(readFileSync(file)));
  await drawnAt().toBe(peakEvent);
  await textOf('header .title').toContain(
    `peak ${formatBytes(peakLiveBytes)} live, ${formatBytes(peakDeviceBytes)} device`,
  );
  await textOf('.totals').toContain(`${formatBytes(peakLiveBytes)} in`);
  await textOf('#live-panel tbody td').toContain('sampled image');
  expect(await shareOf('--shade-3')).toBeGreaterThan(0.05);
});

test('the empty page opens what is dropped, and says what is wrong with a bad file', async (context) => {
  await visit(context, pageOf('empty.html'));
  await textOf('.drop h2').toBe('Drop a trace here');
  await drop(['<b>notes.txt', 'hello']);
  await textOf('[role=alert]').toMatch(/^<b>notes.txt could not be openedThis is not a file that vkledger reads/);
  await drop(['game.gfxr', 'GFXR\0\0\0\0\0\0\0\0\0\0\0\0']);
  await textOf('[role=alert]').toContain('gfxrecon-convert');
  await drop(['cut.vkl', scene.bytes.subarray(0, -20)]);
  await textOf('.workspace [role=alert]').toContain('The file ends early');
  await tab.getByRole('button', { name: 'Close cut.vkl' }).click();
  await drop(['tensors.csv', 'id,lower,upper,size\r\na,0,2,1024\r\nb,1,3,2048\r\n']);
  await textOf('.notices').toContain('its blocks and holes are made up');
  expect(await tab.locator('.sort').count()).toBe(0);
  await textOf('.totals').toContain('3.0 KiB in 2 allocations');
  await tab.getByRole('button', { name: 'Close tensors.csv' }).click();
  expect(vkledger('convert', 'game.vkl', 'dump.json').status).toBe(0);
  await drop(['dump.json', readFileSync(join(folder, 'dump.json'))]);
  await textOf('.notices').toContain('one moment');
  await textOf('.totals').toContain(`${formatBytes(summary.liveBytes)} in ${summary.liveAllocations} allocations`);
});

test('a page that was cut short says so', async (context) => {
  const whole = readFileSync(join(folder, 'game.html'));
  await visit(context, pathToFileURL(saved('cut.html', whole.subarray(0, -200))).href);
  await textOf('[role=alert]').toContain('cut short');
});

test('a page with a changed character in its trace says where', async (context) => {
  const whole = readFileSync(join(folder, 'game.html'), 'utf8');
  const changed = whole.replace(/(class="trace">.{99})(.)/, (_, start, letter) => start + (letter === 'A' ? 'B' : 'A'));
  await visit(context, pathToFileURL(saved('changed.html', changed)).href);
  await textOf('[role=alert]').toContain('damaged: piece 1 of the 1');
});

test("the page's policy stops a request to a server that is there", async (context) => {
  let requests = 0;
  const server = createServer((_, response) => response.end(String(++requests))).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  await visit(context, gamePage, [url]);
  const blocked = await tab.evaluate(async (target) => {
    const next = () =>
      new Promise((resolve) =>
        addEventListener('securitypolicyviolation', (event) => resolve(event.effectiveDirective), { once: true }),
      );
    fetch(target, { mode: 'no-cors' }).catch(() => {});
    const first = await next();
    new Image().src = target;
    return [first, await next()];
  }, url);
  expect(blocked).toEqual(['connect-src', 'img-src']);
  expect(requests).toBe(0);
});
