import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { readDeviceReport } from '../../../replay/import/devices/device-report.js';
import { openDeviceReport } from '../../../replay/import/open-file.js';
import { deviceProfiles } from '../../../src/device/profiles.js';
import { simulatedDevice } from '../../../src/device/simulated.js';
import { needProgram, needShared } from '../../needs.js';
import { driverEnvironment, openDriver } from '../../vulkan/drivers.js';
import { samples, vulkaninfo } from '../samples.js';
import { realText, refusal } from '../support.js';

const read = (text, onRefused) => readDeviceReport(Buffer.from(text), onRefused);
const real = (context, name) => openDeviceReport(needShared(context, `real/device-reports/${name}`));

test('our own profiles come back as they are, alone or in a list', () => {
  const profiles = Object.values(deviceProfiles);
  expect(read(JSON.stringify(profiles[0], null, 2))).toEqual([profiles[0]]);
  expect(read(JSON.stringify(profiles))).toEqual(profiles);
});

test("vulkaninfo's text tells what the driver itself tells", (context) => {
  const env = { ...process.env, ...driverEnvironment(context) };
  const [printed] = readDeviceReport(spawnSync(needProgram(context, 'vulkaninfo'), { env }).stdout);
  const { name, deviceType, limits, heaps, types } = openDriver(context).profile;
  expect(printed).toMatchObject({ name, deviceType, limits, heaps, types });
});

test("the wording of vulkaninfo 1.1 is read, and a file's several GPUs", (context) => {
  const files = ['text-1.2.131-rtx2080ti.txt', 'lavapipe-26.2.3.vulkaninfo.txt'];
  const text = vulkaninfo + files.map((name) => realText(context, `device-reports/${name}`)).join('');
  const [old, nvidia, lavapipe] = read(text.replaceAll('\t', '  '));
  expect(old).toEqual({
    name: 'Old GPU',
    deviceType: 2,
    apiVersion: 0x401046,
    limits: { bufferImageGranularity: 1024, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 4096 },
    heaps: [
      { size: 2 ** 33, flags: 1 },
      { size: 2 ** 34, flags: 0 },
    ],
    types: [
      { heapIndex: 0, propertyFlags: 1 },
      { heapIndex: 1, propertyFlags: 14 },
    ],
  });
  expect(nvidia).toMatchObject({ name: 'GeForce RTX 2080 Ti', limits: { maxMemoryAllocationSize: 0xffe00000 } });
  expect([nvidia.types.length, nvidia.heaps[0]]).toEqual([11, { size: 11811160064, flags: 1 }]);
  expect(lavapipe).toMatchObject({ deviceType: 4, apiVersion: 4211042, types: [{ propertyFlags: 15 }] });
});

test('gpuinfo.org reports load', (context) => {
  expect(real(context, 'gpuinfo-26912-steamdeck-radv.json.gz')).toMatchObject([
    {
      deviceType: 1,
      limits: { maxMemoryAllocationSize: 4294967292 },
      heaps: [{ size: 0xbeaaa000 }, { size: 0x17d556000 }],
    },
  ]);
  expect(real(context, 'gpuinfo-3317-radeon-r4-zero-size-heap.json.gz')[0].heaps[0].size).toBe(0);
  expect(real(context, 'gpuinfo-38123-mali-g715.json.gz')[0].name).toBe('Mali-G715-Immortalis MC11');
  expect(real(context, 'gpuinfo-38472-rx6650xt-16types.json.gz')[0].types).toHaveLength(16);
});

test('of 3,039 real layouts, all load but three, which are refused with their reasons', (context) => {
  const reasons = [];
  const profiles = read(realText(context, 'device-reports/gpuinfo-memory-layouts-3039.json.gz'), (why) =>
    reasons.push(why),
  );
  expect(profiles).toHaveLength(3036);
  const why = [/NAVI10.*0 memory heaps/, /maxMemoryAllocationCount is 0/, /flags of heap 1 .* not -1074900992/];
  expect(reasons).toEqual(why.map((reason) => expect.stringMatching(reason)));
  for (const profile of profiles) expect(simulatedDevice(profile).profile.types).toHaveLength(profile.types.length);
});

test('`vulkaninfo --json` is refused with advice', (context) => {
  expect(() => real(context, 'profiles-lavapipe26-vulkaninfo1.4.341.json.gz')).toThrow(
    refusal(/--json.*vulkaninfo > gpu.txt/),
  );
});

test.for([
  ['a summary', 'Devices:\nGPU0:\n\tdeviceName = A\n', /--summary/],
  [
    'a cut between types',
    vulkaninfo.slice(0, vulkaninfo.indexOf('memoryTypes[1]')),
    /memoryTypeCount is 2, but memoryTypes lists 1/,
  ],
  [
    'a cut in a number',
    vulkaninfo.slice(0, vulkaninfo.indexOf('0xe') + 1),
    /"Old GPU" on line 2: the propertyFlags of type 1 is missing/,
  ],
  ['a cut second GPU', vulkaninfo + vulkaninfo.slice(0, 200), /on line 30: bufferImageGranularity is missing/],
  ['flags past 32 bits', vulkaninfo.replace('0xe', '0x100000000'), /type 1 do not fit in 32 bits/],
  ['an empty file', '\r\n', /empty/],
  ['a trace', samples.capture, /No GPU is in this file/],
])('%s is refused by name', ([, text, message]) => {
  expect(() => read(text)).toThrow(refusal(message));
});
