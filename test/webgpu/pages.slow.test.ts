// What only a browser has: canvases, workers, a lost device, and the drop-in script in a page that knows nothing of it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findLeaks, openBytes } from '../../replay/index.js';
import { foldStack } from '../../replay/symbols/fold.js';
import { root } from '../needs.js';
import { inChromium, needBrowser } from './harness/index.js';
import { bundle } from './harness/programs.mjs';
import { replay } from './traces.js';

const dropInPath = join(root, 'dist/webgpu/drop-in.js');
const dropIn = () => readFileSync(dropInPath, 'utf8');
const namesIn = (bytes) =>
  replay(bytes)
    .ofType('allocated')
    .map(({ name }) => name);

const makeBuffer = (label) => `(async () => {
  const device = await (await navigator.gpu.requestAdapter()).requestDevice();
  globalThis.kept = device.createBuffer({ label: '${label}', size: 64, usage: 8 });
})()`;

async function saveTraces(page, count) {
  const downloads = [];
  const all = new Promise((resolve) => page.on('download', (one) => downloads.push(one) === count && resolve()));
  await page.click('text=Save GPU memory trace');
  await all;
  return Promise.all(downloads.map(async (download) => readFileSync(await download.path())));
}

test('a canvas is one texture until it is resized, and its frames are counted', async (context) => {
  const { bytes, canvases } = await inChromium(context, async ({ device, vkledger }) => {
    const onPage = Object.assign(document.createElement('canvas'), { id: 'view', width: 8, height: 8 });
    const offscreen = new OffscreenCanvas(4, 4);
    const contexts = [document.body.appendChild(onPage), offscreen].map((canvas) => canvas.getContext('webgpu'));
    contexts[0].configure({ device, format: 'rgba8unorm' });
    const tracker = vkledger.trackDevice(device);
    contexts[1].configure({ device, format: 'rgba16float' });
    for (let frame = 0; frame < 4; frame++) {
      if (frame === 2) onPage.width = 16;
      for (const each of [...contexts, ...contexts]) each.getCurrentTexture().createView();
      offscreen.transferToImageBitmap().close();
      await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
    }
    contexts[1].unconfigure();
    return { bytes: tracker.bytes(), canvases: tracker.getStatistics().canvases };
  });
  const { ofType } = replay(bytes);
  expect(ofType('frame-began').length).toBe(4);
  expect(ofType('allocated').map(({ name, size }) => `${name} ${size}`)).toEqual([
    'canvas view 256',
    'canvas 128',
    'canvas view 512',
  ]);
  expect(canvases).toEqual({ allocationCount: 1, allocationBytes: 512 });
});

test('a mapping that the page has no memory for is thrown as ever, and recorded', async (context) => {
  const { thrown, bytes } = await inChromium(context, async ({ device, vkledger }) => {
    const tracker = vkledger.trackDevice(device);
    const thrown = [2 ** 45, 6].map((size) => {
      try {
        return device.createBuffer({ size, usage: 8, mappedAtCreation: true });
      } catch (error) {
        return error.name;
      }
    });
    return { thrown, bytes: tracker.bytes() };
  });
  expect(thrown).toEqual(['RangeError', 'RangeError']);
  expect(replay(bytes).events).toMatchObject([{ type: 'call-failed', code: 'OUT_OF_HOST_MEMORY' }]);
});

test('a lost device hands over its trace, and the program hears of it as ever', async (context) => {
  const files = await bundle("export * from 'vkledger/webgpu';", 'vkledger.js');
  const { reason, bytes, verdict } = await (await needBrowser(context)).withPage(files, async (page) => {
    await page.evaluate(`(async () => {
      const { trackDevice, assertNoLeaks } = await import('./vkledger.js');
      const device = await (await navigator.gpu.requestAdapter()).requestDevice();
      let onOutOfMemory;
      const dump = new Promise((resolve) => (onOutOfMemory = resolve));
      const tracker = trackDevice(device, { onOutOfMemory });
      globalThis.kept = device.createBuffer({ size: 64, usage: 8 });
      globalThis.result = device.lost.then(async ({ reason }) => {
        const verdict = await assertNoLeaks(tracker, () => {}).catch(({ message }) => message);
        return { reason, bytes: await dump, verdict };
      });
    })()`);
    await (await page.context().browser().newBrowserCDPSession()).send('Browser.crashGpuProcess');
    return page.evaluate('result');
  });
  expect([reason, verdict]).toEqual(['unknown', 'assertNoLeaks cannot tell: the device is lost.']);
  expect(replay(bytes).events).toMatchObject([{ type: 'allocated' }, { type: 'call-failed', code: 'DEVICE_LOST' }]);
});

test('as a tag, the drop-in script takes options, and offers the traces of the page and of its workers', async (context) => {
  const files = {
    'index.html': `<!doctype html><script src="drop-in.js" data-options='{"callSites":false}'></script><body>`,
    'drop-in.js': dropIn(),
    'classic.js': `importScripts('drop-in.js'); ${makeBuffer('classic')}.then(() => postMessage(0));`,
    'module.js': `import './drop-in.js'; await ${makeBuffer('module')}; postMessage(0);`,
  };
  const traces = await (await needBrowser(context)).withPage(files, async (page) => {
    await page.evaluate(makeBuffer('page'));
    for (const type of ['classic', 'module']) {
      await page.evaluate(
        `new Promise((done) => (self.${type} = new Worker('${type}.js', { type: '${type}' })).onmessage = () => done())`,
      );
    }
    return saveTraces(page, 3);
  });
  expect(traces.flatMap(namesIn).sort()).toEqual(['classic', 'module', 'page']);
  const hasStack = (bytes) => replay(bytes).events[0].stack !== undefined;
  expect(traces.filter((bytes) => !hasStack(bytes)).flatMap(namesIn)).toEqual(['page']);
});

test("as Playwright's init script it names a three.js page's line, beside the page's own tracker and with eval forbidden", async (context) => {
  const scene = JSON.stringify(join(root, 'test/webgpu/programs/scene-three.mjs'));
  const main = `import * as THREE from 'three/webgpu';
    import { trackDevice, trackThree } from 'vkledger/webgpu';
    import { play } from ${scene};
    const renderer = new THREE.WebGPURenderer();
    renderer.setSize(16, 16);
    document.body.append(renderer.domElement);
    await renderer.init();
    const own = trackDevice(renderer.backend.device);
    trackThree(THREE, renderer, own);
    await play(renderer, { leak: 'geometry', beforeFrame: () => new Promise(requestAnimationFrame) });
    document.body.append(Object.assign(document.createElement('p'), { id: 'done', textContent: 'done' }));
    globalThis.traces = [vkledger.trackers[0].bytes(), own.bytes()];`;
  const files = {
    ...(await bundle(main, 'main.js')),
    'index.html': '<body><script type="module" src="main.js"></script>',
  };
  const prepare = (page) => page.addInitScript({ path: dropInPath });
  const use = async (page) => {
    await page.waitForSelector('#done', { timeout: 150_000 });
    return page.evaluate('traces');
  };
  const headers = { 'content-security-policy': "default-src 'self'" };
  const lines = files['main.js'].split('\n');
  for (const bytes of await (await needBrowser(context)).withPage(files, use, { prepare, headers })) {
    const { growing, collected } = findLeaks(openBytes(bytes));
    const groups = [...growing, ...collected];
    const blamed = groups.flatMap(({ stack }) => stack.map(({ line }) => lines[line - 1]));
    expect(groups.map(({ label }) => label)).toContain('crate');
    expect(blamed).toContainEqual(expect.stringContaining('const geometry = new BoxGeometry()'));
  }
}, 180_000);

test('as a tag it names the lines of instances and storage buffers, and never a line of its own', async (context) => {
  const main = `import * as THREE from './three.webgpu.js';
    const renderer = new THREE.WebGPURenderer();
    renderer.setSize(16, 16);
    await renderer.init();
    const [geometry, material] = [new THREE.BoxGeometry(), new THREE.MeshBasicMaterial()];
    for (let round = 0; round < 2; round++) {
      const crowd = new THREE.InstancedMesh(geometry, material, 2000);
      const sparks = THREE.TSL.instancedArray(1000, 'vec4');
      renderer.render(Object.assign(crowd, { count: 1, frustumCulled: false }), new THREE.PerspectiveCamera());
      renderer.compute(THREE.TSL.Fn(() => void sparks.element(0).x.assign(1))().compute(1));
    }
    export default vkledger.trackers[0].bytes();`;
  const files = {
    ...(await bundle("export * from 'three/webgpu';", 'three.webgpu.js')),
    'drop-in.js': dropIn(),
    'main.js': main,
    'index.html': '<script src="drop-in.js"></script>',
  };
  const use = (page) => page.evaluate("import('./main.js').then((module) => module.default)");
  const made = replay(await (await needBrowser(context)).withPage(files, use)).ofType('allocated');
  const placesOf = (bytes) =>
    made.filter(({ size }) => size === bytes).map(({ stack }) => foldStack(stack).map(({ line }) => line));
  // The first of each class is what makes that class known.
  expect(placesOf(2000 * 64)).toEqual([[9], [7]]);
  expect(placesOf(1000 * 16)).toEqual([[10], [8]]);
}, 180_000);
