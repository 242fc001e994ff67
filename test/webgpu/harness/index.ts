// Real WebGPU for tests. A program is `async ({ gpu, device, requestDevice, vkledger }, argument) => result`.
import { existsSync } from 'node:fs';
import { afterAll } from 'vitest';
import { findChromium } from '../../../scripts/chromium.mjs';
import { need } from '../../needs.js';
import { openChromium } from './chromium.mjs';
import { bundleProgram, runBundle, runOnDawn, swiftShader } from './programs.mjs';

let browser: ReturnType<typeof openChromium> | undefined;
afterAll(async () => {
  await (await browser)?.close();
  browser = undefined;
});

/** The test file's one browser, which is closed after its last test. */
export function needBrowser(context) {
  need(context, findChromium(), 'chromium on the PATH');
  browser ??= openChromium();
  return browser;
}

export function needDawn(context) {
  need(context, existsSync(swiftShader), 'SwiftShader (chromium-common)');
}

export function onDawn(context, program, argument?) {
  needDawn(context);
  return runOnDawn(program, argument);
}

export async function inChromium(context, program, argument?) {
  return runBundle(await needBrowser(context), await bundleProgram(program), argument);
}
