import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { vulkanFormatOf, webGpuFormatOf } from '../../replay/record/webgpu/formats.js';
import { estimateImageBytes } from '../../src/internal.js';
import { root } from '../needs.js';
import { onDawn } from './harness/index.js';
import { bundle } from './harness/programs.mjs';
import { replay } from './traces.js';

const declarations = readFileSync(join(root, 'node_modules/@webgpu/types/dist/index.d.ts'), 'utf8');
const formats = /^type GPUTextureFormat =([^;]*);/m.exec(declarations)[1].match(/[\w-]+/g);

/** The specification's "Texture Format Capabilities": a block's bytes, width and height. Of a range, it is the least. */
function blockOf(format) {
  const bytes = { stencil8: 1, depth16unorm: 2, 'depth32float-stencil8': 5 }[format];
  if (bytes || /^(depth|rgb9e5|rgb10a2|rg11b10)/.test(format)) return [bytes ?? 4, 1, 1];
  if (/^(bc[14]|etc2-rgb8|eac-r11)/.test(format)) return [8, 4, 4];
  if (/^(bc|etc2|eac)/.test(format)) return [16, 4, 4];
  if (format.startsWith('astc')) return [16, ...format.match(/\d+/g).map(Number)];
  const [, channels, bits] = /^([rgba]+)(\d+)/.exec(format);
  return [(channels.length * bits) / 8, 1, 1];
}

test('each format of the specification has a VkFormat of its own', () => {
  expect(formats).toHaveLength(101);
  expect(formats.map((format) => webGpuFormatOf(vulkanFormatOf(format)))).toEqual(formats);
  expect(['rgba8unorm-srgb', 'bc7-rgba-unorm', 'astc-12x12-unorm-srgb', 'other'].map(vulkanFormatOf)).toEqual([
    43, 145, 184, 0,
  ]);
});

test("every format's size is the specification's, and is what the device needs to fill it", async (context) => {
  const blocks = formats.map((format) => [format, ...blockOf(format)]);
  const { bytes, filled } = await onDawn(
    context,
    async ({ gpu, requestDevice, vkledger }, blocks) => {
      const device = await requestDevice({ requiredFeatures: [...(await gpu.requestAdapter()).features] });
      const tracker = vkledger.trackDevice(device, { callSites: false });
      const filled = {};
      for (const [format, bytes, width, height] of blocks) {
        const descriptor = { label: format, format, size: [5 * width, 3 * height, 2], mipLevelCount: 3, usage: 2 };
        // A device refuses the formats of a feature that it lacks.
        const texture = await (async () => device.createTexture(descriptor))().catch(() => undefined);
        if (texture === undefined || /^(depth|stencil)/.test(format)) continue;
        filled[format] = [];
        for (const length of [bytes - 1, bytes]) {
          device.pushErrorScope('validation');
          device.queue.writeTexture({ texture }, new Uint8Array(length), {}, [width, height]);
          filled[format].push(!(await device.popErrorScope()));
        }
      }
      return { bytes: tracker.bytes(), filled };
    },
    blocks,
  );
  expect(Object.keys(filled).length).toBeGreaterThan(80);
  expect(Object.entries(filled).filter(([, [tooFew, enough]]) => tooFew || !enough)).toEqual([]);

  const sizeOf = (format) => {
    const [bytes, width, height] = blockOf(format);
    const across = (blocks, texels, level) => Math.ceil(Math.max(1, (blocks * texels) >> level) / texels);
    return [0, 1, 2].reduce((sum, level) => sum + 2 * bytes * across(5, width, level) * across(3, height, level), 0);
  };
  const made = replay(bytes).ofType('allocated');
  expect(made.map(({ name, size }) => [name, size])).toEqual(made.map(({ name }) => [name, sizeOf(name)]));
  // The rest are sized by the same code, from their VkFormat.
  const image = (format) => ({ format: vulkanFormatOf(format), extent: { width: 120, height: 120 } });
  const perBlock = (format) => (estimateImageBytes(image(format)) * blockOf(format)[1] * blockOf(format)[2]) / 120 ** 2;
  expect(formats.map(perBlock)).toEqual(formats.map((format) => blockOf(format)[0]));
});

test('sizes count mips, layers, depth and samples', async (context) => {
  const cases = [
    [{ size: [256], dimension: '1d' }, 1024],
    [{ size: { width: 256, height: 256 }, mipLevelCount: 9 }, 349_524],
    [{ size: [8, 1], mipLevelCount: 4 }, 60],
    [{ size: [16, 16, 6], mipLevelCount: 2 }, 7680],
    [{ size: [4, 4, 16], dimension: '3d', mipLevelCount: 5 }, 1180],
    [{ size: [10, 10], sampleCount: 4, usage: 16 }, 1600],
    [{ size: [10, 10], sampleCount: 4, usage: 16, format: 'depth24plus-stencil8' }, 1600],
    [{ size: [16, 16], mipLevelCount: 5, format: 'bc1-rgba-unorm' }, 184],
    [{ size: [8, 8, 8], dimension: '3d', mipLevelCount: 4, format: 'bc7-rgba-unorm' }, 624],
  ];
  const bytes = await onDawn(
    context,
    async ({ requestDevice, vkledger }, cases) => {
      const requiredFeatures = ['texture-compression-bc', 'texture-compression-bc-sliced-3d'];
      const device = await requestDevice({ requiredFeatures });
      const tracker = vkledger.trackDevice(device);
      for (const [descriptor] of cases) device.createTexture({ format: 'rgba8unorm', usage: 4, ...descriptor });
      return tracker.bytes();
    },
    cases,
  );
  expect(
    replay(bytes)
      .ofType('allocated')
      .map(({ size }) => size),
  ).toEqual(cases.map(([, size]) => size));
});

test('the tracker adds under 25 kB to a gzipped bundle', async () => {
  const files = await bundle("export { trackDevice, trackThree } from 'vkledger/webgpu';", 'app.js', { minify: true });
  expect(gzipSync(files['app.js']).length).toBeLessThan(25_000);
});
