// Records seeded work until it is killed. After each call it stores the number of events in a file of its own.
import { openSync, writeFileSync } from 'node:fs';
import { recordFlight } from '../../../dist/replay/record/flight-file.js';
import { mapFile } from '../../../dist/replay/record/mapped-file.js';
import { record } from '../../../dist/replay/record/record.js';
import { createAllocator, simulatedDevice } from '../../../dist/src/index.js';
import { seededWork } from './work.mjs';

const { path, seed, options, calls = Number.POSITIVE_INFINITY, crashInDriver } = JSON.parse(process.argv[2]);
const vulkan = crashInDriver && (await import('../../../dist/src/vulkan/index.js'));
const device = vulkan ? vulkan.openVulkan() : simulatedDevice('amd-steamdeck');
const allocator = createAllocator({ device });
const errors = [];
const recording = (options.storage ? recordFlight : record)(allocator, path, {
  ...options,
  onError: (error) => errors.push(error.message),
});

writeFileSync(`${path}.count`, new Uint8Array(8));
const counter = new Float64Array(mapFile(openSync(`${path}.count`, 'r+'), 0, 8).bytes.buffer);
const step = seededWork(allocator, seed);
for (let call = 0; call < calls; call++) {
  step();
  counter[0] = recording.events;
  if (call === 0) process.stderr.write('ready');
}
// The driver follows this pointer into the unmapped first page.
if (crashInDriver) allocator.createImage({ format: 37, extent: { width: 4 }, usage: 4, pNext: 8n });
console.log(JSON.stringify({ errors, events: recording.events }));
