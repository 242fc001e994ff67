import { expect, test } from 'vitest';
import { plainDevice } from '../../replay/import/assumptions.js';
import { inferOptions } from '../../replay/player/infer-options.js';
import { deviceProfiles } from '../../src/index.js';
import { replayed } from '../import/support.js';
import { needShared } from '../needs.js';

const oneType = plainDevice('One type', 2 ** 31);
const discrete = {
  ...oneType,
  deviceType: 2,
  types: [1, 6, 14, 7, 17].map((propertyFlags) => ({ heapIndex: 0, propertyFlags })),
};
const buffer = (usage) => ({ kind: 'buffer', buffer: { size: 64, usage } });
const image = (usage, tiling) => ({ image: { usage, tiling } });

test('SuperTuxKart gets the options that it really gave, for images and for staging buffers', (context) => {
  const { events, header } = replayed(needShared(context, 'real/captures/supertuxkart-lighthouse.mem.jsonl.gz'));
  const inferred = (test) => [
    ...new Set(events.filter(test).map((event) => inferOptions(event, 0, header.setup.device))),
  ];
  expect(inferred((event) => event.image)).toEqual([{ usage: 'auto-prefer-device' }]);
  expect(inferred((event) => event.buffer?.usage === 1)).toEqual([
    { usage: 'auto-prefer-host', hostAccess: 'sequential-write' },
  ]);
});

test('what the host never touches stays on the device, and a type that is cached for want of another says nothing', () => {
  expect(inferOptions(buffer(0x80), 0, oneType, false)).toEqual({ usage: 'auto-prefer-device' });
  expect(inferOptions(buffer(1), 0, oneType, false)).toMatchObject({ usage: 'auto-prefer-host' });
  expect(inferOptions(buffer(0x80), 1, deviceProfiles['apple-m4'])).toEqual({
    usage: 'auto',
    hostAccess: 'sequential-write',
  });
});

test.for([
  ['a vertex buffer that is copied to', buffer(0x82), oneType, 0, { usage: 'auto-prefer-device' }],
  [
    'a uniform buffer that only the host can fill',
    buffer(0x10),
    oneType,
    0,
    { usage: 'auto', hostAccess: 'sequential-write' },
  ],
  ['a buffer that is only copied to', buffer(2), oneType, 0, { usage: 'auto-prefer-host', hostAccess: 'random' }],
  ['a linear texture', image(4, 1), oneType, 0, { usage: 'auto', hostAccess: 'sequential-write' }],
  ['a uniform buffer in video memory', buffer(0x10), discrete, 0, { usage: 'auto-prefer-device' }],
  [
    'a vertex buffer in host memory',
    buffer(0x82),
    discrete,
    1,
    { usage: 'auto-prefer-host', hostAccess: 'sequential-write' },
  ],
  ['a storage buffer in cached memory', buffer(0x20), discrete, 2, { usage: 'auto-prefer-host', hostAccess: 'random' }],
  ['a buffer in the BAR', buffer(0x82), discrete, 3, { usage: 'auto-prefer-device', hostAccess: 'sequential-write' }],
  ['a texture that spilled', image(6, 0), discrete, 1, { usage: 'auto-prefer-device' }],
  ['a lazy attachment', image(0x50, 0), discrete, 4, { usage: 'auto-prefer-device', preferredFlags: 16 }],
  ['raw memory with no choice', { kind: 'unknown' }, oneType, 0, { usage: 'unknown', preferredFlags: 1 }],
  ['raw cached memory', { kind: 'unknown' }, discrete, 2, { usage: 'unknown', requiredFlags: 2, preferredFlags: 12 }],
  [
    'a failed vkAllocateMemory in the BAR',
    { kind: 'unknown', memoryTypeBits: 8 },
    discrete,
    3,
    { usage: 'unknown', requiredFlags: 2, preferredFlags: 5 },
  ],
])('%s', ([, request, device, type, expected]) => {
  expect(inferOptions(request, type, device)).toEqual(expected);
});
