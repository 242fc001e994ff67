import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { estimateImageBytes, formatInfo } from '../../src/device/formats.js';
import { Format } from '../../src/index.js';
import { need } from '../needs.js';

test("the format table agrees with Vulkan's registry", (context) => {
  const paths = ['/usr/share/vulkan/registry/vk.xml', '/usr/include/vulkan/vulkan_core.h'];
  need(context, paths.every(existsSync), 'libvulkan-dev');
  const [registry, header] = paths.map((path) => readFileSync(path, 'utf8'));
  const values = new Map(
    [...header.matchAll(/(VK_FORMAT_\w+) = (\d+),/g)].map(([, name, value]) => [name, Number(value)]),
  );
  const formats = new Map(
    [...registry.matchAll(/<format name="(\w+)"(.*?)<\/format>/gs)].map(([, name, body]) => [name, body]),
  );
  const attribute = (body, name) => body.match(new RegExp(`${name}="([^"]+)"`))?.[1];
  let compared = 0;
  for (const [name, body] of formats) {
    // Newer registries list formats of later extensions.
    if (!values.has(name) || values.get(name) > 1000470001 || Math.floor(values.get(name) / 1000) === 1000288) continue;
    const [blockWidth, blockHeight] = (attribute(body, 'blockExtent') ?? '1,1').split(',').map(Number);
    const aspects = (body.includes('name="D"') ? 2 : 0) | (body.includes('name="S"') ? 4 : 0) || 1;
    const planes = [...body.matchAll(/<plane .*?>/g)].map(([plane]) => ({
      texelBytes: Number(attribute(formats.get(attribute(plane, 'compatible')), 'blockSize')),
      widthDivisor: Number(attribute(plane, 'widthDivisor')),
      heightDivisor: Number(attribute(plane, 'heightDivisor')),
    }));
    const blockBytes = Number(attribute(body, 'blockSize'));
    expect(formatInfo(values.get(name)), name).toEqual({ blockBytes, blockWidth, blockHeight, aspects, planes });
    compared++;
  }
  expect(compared).toBeGreaterThan(240);
  expect([0, 185, 1000156034].map(formatInfo)).toEqual([undefined, undefined, undefined]);
});

test.for([
  ['RGBA8 with mips', { format: 37, extent: { width: 4, height: 2 }, mipLevels: 3 }, (8 + 2 + 1) * 4],
  [
    'BC1, whose small mips take a whole block',
    { format: 131, extent: { width: 10, height: 4 }, mipLevels: 4 },
    (3 + 2 + 1 + 1) * 8,
  ],
  ['3D', { format: 9, extent: { width: 4, height: 4, depth: 4 }, mipLevels: 2 }, 64 + 8],
  ['layers and samples', { format: 126, extent: { width: 2, height: 2 }, arrayLayers: 3, samples: 4 }, 16 * 12],
  ['4:2:0 planes', { format: 1000156003, extent: { width: 16, height: 16 } }, 384],
  ['an unknown format', { format: 999, extent: { width: 3 } }, 12],
  ['an absurd mip count', { format: 9, extent: { width: 2 }, mipLevels: 2 ** 40 }, 3],
  ['an absurd extent', { format: 9, extent: { width: 2 ** 31, height: 2 ** 31 } }, Number.MAX_SAFE_INTEGER],
])('estimateImageBytes: %s', ([, image, bytes]) => {
  expect(estimateImageBytes({ usage: 1, ...image })).toBe(bytes);
});

test('Format has every VkFormat of the headers, under its name', (context) => {
  const path = '/usr/include/vulkan/vulkan_core.h';
  need(context, existsSync(path), 'libvulkan-dev');
  const [, body] = readFileSync(path, 'utf8').match(/typedef enum VkFormat \{(.*?)\}/s);
  const theirs = [...body.matchAll(/VK_FORMAT_(\w+) = (\d+),/g)].map(([, name, value]) => [
    name.replaceAll('_', '').toUpperCase(),
    Number(value),
  ]);
  const ours = new Map(Object.entries(Format).map(([name, value]) => [name.toUpperCase(), value]));
  expect(theirs.length).toBeGreaterThan(240);
  // Newer headers may know more, and older ones have this name from before it changed.
  ours.set('R16G16S105NV', Format.R16G16Sfixed5Nv);
  expect(theirs.filter(([name, value]) => ours.get(name) !== value && value <= Math.max(...ours.values()))).toEqual([]);
});
