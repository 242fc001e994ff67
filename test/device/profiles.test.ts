import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deviceProfiles } from '../../src/device/profiles.js';
import { simulatedDevice } from '../../src/device/simulated.js';
import { needShared } from '../needs.js';
import { tinyGpu } from './tiny-gpu.js';

test('the built-in GPUs equal their reports', (context) => {
  const folder = needShared(context, 'devices');
  const files = readdirSync(folder);
  expect(Object.keys(deviceProfiles).sort()).toEqual(files.map((file) => file.replace('.json', '')).sort());
  for (const file of files) {
    const report = JSON.parse(readFileSync(join(folder, file), 'utf8'));
    expect(simulatedDevice(report).profile).toEqual(report);
    expect(simulatedDevice(file.replace('.json', '')).profile).toEqual({
      ...report,
      source: report.source.split(' ')[0],
    });
  }
});

test('a profile is copied, with defaults and without unknown keys', () => {
  const heaps = [{ size: 1024, flags: 1, note: 'small' }];
  const { profile } = simulatedDevice({
    limits: { ...tinyGpu.limits, more: 1 },
    heaps,
    types: [tinyGpu.types[0]],
    vendor: 3,
  });
  heaps[0].size = 1;
  expect(profile).toEqual({
    name: 'Simulated GPU',
    deviceType: 2,
    limits: tinyGpu.limits,
    heaps: [{ size: 1024, flags: 1 }],
    types: [tinyGpu.types[0]],
  });
  expect(Object.isFrozen(profile.heaps[0])).toBe(true);
});

test.for([
  ['steamdeck', /one of: adreno-730, /],
  ['constructor', /is no device/],
  [undefined, /is no device/],
  [{}, /profile.limits is missing/],
  [{ ...tinyGpu, heaps: [{ size: '0x100', flags: 0 }] }, /profile.heaps\[0\].size must be a whole number/],
  [{ ...tinyGpu, types: [] }, /0 memory types/],
  [{ ...tinyGpu, types: [{ heapIndex: 2, propertyFlags: 0 }] }, /heap 2, which does not exist/],
  [{ ...tinyGpu, types: [{ heapIndex: 0, propertyFlags: 2 ** 32 }] }, /32 bits/],
  [{ ...tinyGpu, limits: { ...tinyGpu.limits, nonCoherentAtomSize: 48 } }, /not a power of two/],
])('a bad device is refused: %#', ([input, message]) => {
  expect(() => simulatedDevice(input)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) }),
  );
});

test('a misspelt option is refused', () => {
  expect(() => simulatedDevice(tinyGpu, { features: { budget: true } })).toThrow(/has no field "budget"/);
});
