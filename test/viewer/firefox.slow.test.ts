import { pathToFileURL } from 'node:url';
import { firefox } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { needProgram } from '../needs.js';
import { leakyGame, MiB } from './scenes.js';
import { folder, saved, vkledger } from './support.js';

test('a saved page with two traces works in Firefox', { timeout: 180_000 }, async (context) => {
  const executablePath = needProgram(context, 'firefox-esr', 'firefox');
  const files = [saved('before.vkl', leakyGame()), saved('after.vkl', leakyGame({ sparkBytes: MiB / 2 }))];
  expect(vkledger('view', ...files, '-o', 'two.html').status).toBe(0);
  // This channel drives the system's own Firefox, over WebDriver BiDi.
  const browser = await firefox.launch({ channel: 'moz-firefox', executablePath });
  onTestFinished(() => browser.close());
  // It has no command to emulate these.
  const media = { colorScheme: null, reducedMotion: null, forcedColors: null, contrast: null };
  const tab = await browser.newPage({ viewport: { width: 1280, height: 720 }, ...media });
  const problems = [];
  tab.on('pageerror', (error) => problems.push(error.message));
  const eventually = (read, argument?) => expect.poll(() => tab.evaluate(read, argument), { timeout: 60_000 });
  const textOf = (selector) => eventually((query) => document.querySelector(query)?.textContent ?? '', selector);

  await tab.goto(`${pathToFileURL(folder)}/two.html#pane=both`);
  await textOf('.sums tbody tr').toBe('Live memory42.0 MiB67.0 MiB+25.0 MiB');
  await eventually(() => {
    const isPainted = (canvas) =>
      new Set(canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data).size > 20;
    return [...document.querySelectorAll('canvas')].map(isPainted);
  }).toEqual([true, true, true]);
  const { x, y } = await tab.evaluate(() => document.querySelector('.flame canvas').getBoundingClientRect().toJSON());
  await tab.mouse.click(x + 100, y + 75);
  await textOf('.filter bdi').toBe('spawnSparks (spawnSparks.cpp)');
  await tab.keyboard.press('p');
  await textOf('#explain-panel .answer').toContain('Nothing failed');
  await tab.screenshot({ path: '/tmp/v/firefox.png' });
  expect(problems).toEqual([]);
});
