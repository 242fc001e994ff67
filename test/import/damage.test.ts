import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readDeviceReport } from '../../replay/import/devices/device-report.js';
import { deviceProfiles } from '../../src/device/profiles.js';
import { simulatedDevice } from '../../src/device/simulated.js';
import { samples, vulkaninfo } from './samples.js';
import { replayed } from './support.js';

const runs = { seed: Number(process.env.VKLEDGER_SEED ?? 1), numRuns: Number(process.env.VKLEDGER_RUNS ?? 150) };
const values = [
  '0',
  '1',
  '3',
  '-1',
  '0.5',
  '40',
  '4294967296',
  '9007199254740991',
  '1e30',
  'null',
  '[]',
  '{}',
  '""',
  'true',
];

/** Each takes text of one character a byte, a place in it and a free choice. */
const damages = [
  (text, at) => text.slice(0, at),
  (text, at, n) => text.slice(0, at) + String.fromCharCode(text.charCodeAt(at) ^ (1 << (n % 8))) + text.slice(at + 1),
  (text, at, n) => text.slice(0, at) + text.slice(at + (n % 200)),
  (text, at, n) => text.slice(0, at) + text.slice(at).replace(/\b\d+\b/, values[n % values.length]),
  (text, at, n) =>
    text.slice(0, at) + text.slice(at).replace(/(?<=": ?)("[^"]*"|\{[^{}]*\})/, values[n % values.length]),
  (text, at) => text.slice(0, at) + text.slice(at).replace(/\n.*/, ''),
  (text, at) => text.slice(0, at) + text.slice(at).replace(/\n.*/, '$&$&'),
  (text, at) => text.slice(0, at) + text.slice(at).replace(/(\n.*)(\n.*)/, '$2$1'),
];

function survives(clean, read) {
  const place = fc.noBias(fc.nat(2 ** 30));
  const edits = fc.array(fc.tuple(fc.constantFrom(...damages), place, place), { minLength: 1, maxLength: 3 });
  const outcomes = new Set();
  const property = fc.property(edits, (chosen) => {
    const whole = Buffer.from(clean).toString('latin1');
    const text = chosen.reduce((damaged, [damage, at, n]) => damage(damaged, at % (damaged.length + 1), n), whole);
    try {
      read(Buffer.from(text, 'latin1'));
      outcomes.add('read');
    } catch (error) {
      // An event that the reducer refuses is INVALID_EVENT, and fails here like any crash.
      if (error.code !== 'INVALID_FILE') throw new Error(`${error.stack}\n${text}`);
      outcomes.add('refused');
    }
  });
  fc.assert(property, runs);
  expect(outcomes).toEqual(new Set(['read', 'refused']));
}

const files = { ...samples, 'gzipped capture': gzipSync(samples.capture) };

test.for(Object.keys(files))('a damaged %s gives events that the reducer takes, or a clear error', (name) => {
  survives(files[name], replayed);
});

const reports = {
  vulkaninfo,
  profile: JSON.stringify(deviceProfiles['amd-steamdeck'], null, 1),
  gpuinfo: JSON.stringify(
    {
      properties: {
        deviceName: 'A',
        limits: { bufferImageGranularity: '0x1', nonCoherentAtomSize: 64, maxMemoryAllocationCount: 9 },
      },
      memory: { memoryHeaps: [{ flags: 1, size: '0x1000' }], memoryTypes: [{ heapIndex: 0, propertyFlags: 7 }] },
    },
    null,
    1,
  ),
};

test.for(Object.keys(reports))('a damaged %s report gives devices that work, or a clear error', (name) => {
  survives(reports[name], (bytes) => readDeviceReport(bytes).map((profile) => simulatedDevice(profile)));
});
