// The built `vkledger` entry point, where users run it.
import { execFileSync } from 'node:child_process';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import * as vkledger from '../src/index.js';
import { needProgram, root } from './needs.js';

const node = (...args) => execFileSync(process.execPath, args, { cwd: root, encoding: 'utf8', stdio: 'pipe' });

/** Runs in the page too, so it uses nothing from outside itself. */
function program({ BufferUsage, createAllocator, createVirtualBlock, hashState, simulatedDevice }) {
  const device = simulatedDevice('mali-g72');
  const allocator = createAllocator({ device });
  const types = [];
  allocator.events$.subscribe(({ type }) => types.push(type));
  const made = allocator.createBuffer({ size: 3, usage: BufferUsage.UniformBuffer }, { hostAccess: 'random' });
  const bytes = allocator.mapMemory(made.allocation).fill(7);
  allocator.flushAllocation(made.allocation);
  allocator.unmapMemory(made.allocation);
  const block = createVirtualBlock({ size: 100 });
  const offsets = [1, 12].map((size) => block.getAllocationInfo(block.allocate({ size, alignment: size })).offset);
  const hashes = [allocator, block].map(({ state }) => hashState(state));
  return { onGpu: [...device.gpuRead(made.buffer)], revokedLength: bytes.length, offsets, types, hashes };
}

test('it bundles for a browser with no polyfill, and gives in Chromium what it gives in Node', async (context) => {
  const executablePath = needProgram(context, 'chromium', 'chromium-browser', 'google-chrome');
  const { outputFiles, warnings } = await build({
    stdin: { contents: "export * from 'vkledger';", resolveDir: root },
    bundle: true,
    platform: 'browser',
    globalName: 'vkledger',
    write: false,
  });
  expect(warnings).toEqual([]);
  const browser = await chromium.launch({ executablePath });
  context.onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.addScriptTag({ content: outputFiles[0].text });

  const inBrowser = await page.evaluate(`(${program})(vkledger)`);
  expect(inBrowser).toMatchObject({ onGpu: [7, 7, 7], revokedLength: 0, offsets: [0, 12] });
  expect(inBrowser).toEqual(program(vkledger));
});

test('in Node it loads neither koffi nor any built-in module', () => {
  const hooks = `export async function resolve(specifier, context, next) {
    const resolved = await next(specifier, context);
    if (/^node:|koffi/.test(resolved.url)) throw new Error('loaded ' + resolved.url);
    return resolved;
  }`;
  // The hook sees what ES modules import, and the wrapper what CommonJS dependencies require.
  const load = (entry) => `
    import Module from 'node:module';
    Module.register('data:text/javascript,' + ${JSON.stringify(encodeURIComponent(hooks))});
    const { require } = Module.prototype;
    Module.prototype.require = function (name) {
      if (Module.isBuiltin(name) || name === 'koffi') throw new Error('loaded ' + name);
      return require.call(this, name);
    };
    console.log(typeof (await import('${entry}')).createAllocator);`;
  expect(node('--input-type=module', '-e', load('vkledger'))).toBe('function\n');
  expect(() => node('--input-type=module', '-e', load('vkledger/vulkan'))).toThrow(/Error: loaded /);
});
