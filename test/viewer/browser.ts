// One Chromium for a test file, and what its tests ask of the page.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Browser, Page } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { findChromium, launchChromium } from '../../scripts/chromium.mjs';
import { need } from '../needs.js';
import { folder, vkledger } from './support.js';

let browser: Browser;
export let tab: Page;
afterAll(() => browser?.close());

/** Every test fails if its page throws, or asks for anything but itself and what `allowed` lists. */
export async function visit(context, url, allowed = []) {
  need(context, findChromium(), 'chromium on the PATH');
  browser ??= await launchChromium();
  tab ??= await browser.newPage({ viewport: { width: 1280, height: 720 } });
  const problems = [];
  const bare = (address) => address.split(/[#?]/)[0];
  const mayLoad = (address) => /^(blob|data):/.test(address) || [bare(url), ...allowed].includes(bare(address));
  tab.removeAllListeners();
  await tab.goto('about:blank');
  tab.on('pageerror', (error) => problems.push(error.message));
  tab.on('request', (request) => mayLoad(request.url()) || problems.push(request.url()));
  onTestFinished(() => expect(problems).toEqual([]));
  await tab.goto(url);
}

export function pageOf(name, ...files) {
  expect(vkledger('view', ...files, '-o', name).status).toBe(0);
  return pathToFileURL(join(folder, name)).href;
}

export const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 25 });
export const textOf = (selector) =>
  eventually(() => tab.evaluate((query) => document.querySelector(query)?.textContent ?? '', selector));
export const textsOf = (selector) => eventually(() => tab.locator(selector).allTextContents());
export const drawnAt = (picture = '.map') =>
  eventually(() => tab.evaluate((query) => Number(document.querySelector(query)?.dataset.at), picture));
export const address = (key) => eventually(() => new URLSearchParams(new URL(tab.url()).hash.slice(1)).get(key));

/** The share of the map's pixels that have this colour of the style sheet. */
export function shareOf(colour) {
  return tab.$eval(
    '.map canvas',
    (canvas, name) => {
      const [red, green, blue] = getComputedStyle(canvas)
        .getPropertyValue(name)
        .match(/\w\w/g)
        .map((pair) => Number.parseInt(pair, 16));
      const pixels = new Uint32Array(
        canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.buffer,
      );
      return (
        pixels.filter((pixel) => pixel === red + green * 2 ** 8 + blue * 2 ** 16 + 255 * 2 ** 24).length / pixels.length
      );
    },
    colour,
  );
}

/** Drops files, each a name and its bytes, all at once. */
export function drop(...files) {
  return tab.evaluate(
    (encoded) => {
      const dataTransfer = new DataTransfer();
      for (const [name, base64] of encoded) {
        dataTransfer.items.add(new File([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))], name));
      }
      dispatchEvent(new DragEvent('drop', { dataTransfer, cancelable: true }));
    },
    files.map(([name, bytes]) => [name, Buffer.from(bytes).toString('base64')]),
  );
}

export async function typeMoment(text) {
  await tab.getByRole('textbox', { name: 'Event' }).fill(text);
  await tab.keyboard.press('Enter');
}

/** Puts the pointer on a picture, and waits until the tooltip says this. */
export async function hover(picture, x, y, text) {
  const box = await tab.locator(`${picture} canvas`).boundingBox();
  await tab.mouse.move(box.x + x, box.y + y);
  await textOf('.tooltip').toContain(text);
}
