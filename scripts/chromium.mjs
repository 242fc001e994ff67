// Starts the machine's own Chromium, for the viewer's tests, its benchmark and its picture.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

/** The path of a Chromium or Chrome on the PATH, or undefined. */
export function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path));
}

/** Headless. With no GPU, a canvas is quicker on the CPU than on an emulated one. */
export function launchChromium() {
  const executablePath = findChromium();
  if (!executablePath) throw new Error('This needs chromium or google-chrome on the PATH.');
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}
