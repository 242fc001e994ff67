// A real Chromium with WebGPU on SwiftShader, and a server on the loopback address for its pages.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { findChromium } from '../../../scripts/chromium.mjs';

/** With the first alone, the device is lost as soon as a canvas is drawn. */
const webgpuFlags = [
  '--enable-unsafe-webgpu',
  '--enable-features=Vulkan',
  '--use-vulkan=swiftshader',
  '--use-webgpu-adapter=swiftshader',
  '--use-angle=swiftshader',
];

/** Isolation makes `performance.now` fine enough to time a call. */
const isolated = { 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' };

/** Starts the browser. Always `close` it. */
export async function openChromium() {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: [...webgpuFlags, '--js-flags=--expose-gc', '--disable-quic'],
  });
  let served = { files: {}, headers: {} };
  const server = createServer((request, response) => {
    const name = new URL(request.url, 'http://localhost').pathname.slice(1) || 'index.html';
    const body = served.files[name];
    const type = name.endsWith('.html') ? 'text/html' : 'text/javascript';
    const headers = { 'content-type': `${type}; charset=utf-8`, ...isolated, ...served.headers };
    response.writeHead(body === undefined ? 404 : 200, headers).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    /** Serves `files`, by name, and calls `use` with a page that shows index.html. `prepare` gets it before that. */
    async withPage(files, use, { prepare, headers } = {}) {
      served = { files: { 'index.html': '<!doctype html><body>', ...files }, headers };
      const page = await browser.newPage({ viewport: { width: 320, height: 240 } });
      try {
        await prepare?.(page);
        await page.goto(`http://127.0.0.1:${server.address().port}/`);
        return await use(page);
      } finally {
        await page.close();
      }
    },
    async close() {
      await browser.close();
      server.closeAllConnections();
      server.close();
    },
  };
}
