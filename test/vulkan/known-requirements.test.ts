import { expect, test } from 'vitest';
import { KnownRequirements } from '../../src/vulkan/device/known-requirements.js';
import { openDriver } from './drivers.js';

test('an answer serves only a buffer of the same size and usage, with nothing else to it', () => {
  const [known, info, answer] = [new KnownRequirements(), { size: 100, usage: 128 }, { size: 128 }];
  known.set(info, answer);
  const others = [{ size: 100 + 2 ** 32 }, { usage: 128 + 2 ** 32 }, { flags: 8 }, { sharingMode: 1 }, { pNext: 8n }];
  for (const more of [...others, { externalMemoryHandleTypes: 1 }])
    expect(known.get({ ...info, ...more })).toBeUndefined();
  known.set({ ...info, flags: 8 }, { size: 4096 });
  expect(known.get({ ...info })).toBe(answer);
});

test('remembered requirements are what the driver says, whatever the caller did to its copy', (context) => {
  const device = openDriver(context, 'lavapipe');
  for (let index = 0; index < 600; index++) {
    const info = { size: 1 + ((index * 37) % 50), usage: 1 << (index % 8) };
    const buffer = device.createBuffer(info);
    const remembered = device.getBufferMemoryRequirements(buffer, info);
    expect(remembered).toEqual(device.getBufferMemoryRequirements(buffer));
    remembered.size = 0;
    device.destroyBuffer(buffer);
  }
});
