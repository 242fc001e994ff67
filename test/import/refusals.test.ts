import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openBytes, openDeviceReport, openTrace, readDeviceReport } from '../../replay/index.js';
import { cli, needShared, root } from '../needs.js';
import { samples } from './samples.js';
import { refusal, scratchFolder } from './support.js';

test.for([
  ['sample-legacy.rmv.gz', /^This is a Radeon Memory Visualizer trace/],
  ['sample-rdf.rmv.gz', /^This is a file of AMD's Radeon tools/],
  ['api-dump.txt.gz', /^This is a log of VK_LAYER_LUNARG_api_dump/],
  ['vulkan-profile.json.gz', /^This is a Vulkan profile.*getreport\.php\?id=N/],
])('%s is called what it is', ([name, message], context) => {
  expect(() => openTrace(needShared(context, `real/other/${name}`))).toThrow(refusal(message));
});

test('a Vulkan profile that is given as a device is told where the usable file is', (context) => {
  const profile = needShared(context, 'real/other/vulkan-profile.json.gz');
  expect(() => openDeviceReport(profile)).toThrow(refusal(/api\/v2\/getreport\.php\?id=N/));
});

test('a saved page is called one', (context) => {
  const page = join(scratchFolder(context), 'page.html');
  spawnSync(process.execPath, [cli, 'view', join(root, 'traces/v1/virtual.vkl'), '-o', page]);
  expect(() => openTrace(page)).toThrow(refusal(/a page that `vkledger view` saved/));
});

test.for([
  [
    samples.requests.replace(/^\{/gm, '2026-01-05T10:00:00.1234567Z {'),
    /^Line 1 holds a line of a vkledger trace behind/,
  ],
  ['VkPhysicalDeviceMemoryProperties are printed below\n"heaps": 2\n', /kind is unknown.*a PyTorch memory snapshot/],
])('words in a file are no evidence of a device report: %#', ([text, message]) => {
  expect(() => openBytes(Buffer.from(text))).toThrow(refusal(message));
});

test.for([
  [{ General: { Language: 'en' } }],
  [{ Stats: { health: 3 } }],
  [{ Total: { Passed: 3 } }],
  [{ kind: 'tool', function: { name: 'search' } }],
])('other JSON with a key of a dump or a capture is unknown: %j', ([value]) => {
  for (const indent of [0, 2]) {
    expect(() => openBytes(Buffer.from(JSON.stringify(value, null, indent)))).toThrow(refusal(/kind is unknown/));
  }
});

test('a header behind other text is not skipped as a log line, which would leave the trace on another GPU', () => {
  const text = 'game.jsonl: {"type":"trace","version":1,"device":"mali-g72"}\n{"type":"allocated","size":64}\n';
  expect(() => openBytes(Buffer.from(text))).toThrow(refusal(/^Line 1: it must be one JSON object/));
});

test('a device report has a limit', () => {
  expect(() => readDeviceReport(Buffer.alloc(5 << 20, '\n'))).toThrow(refusal(/^Line 4194305: .*report's limit/));
});
