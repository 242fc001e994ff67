import { expect, test } from 'vitest';
import { jsonOf } from '../cli/run.js';
import { givenWindowsNode } from './wine.js';

test('the command line reads what it wrote', { timeout: 180_000 }, (context) => {
  const { vkledger, script } = givenWindowsNode(context);
  expect(script("import 'vkledger'; import 'vkledger/vulkan'; console.log(process.platform)")).toMatchObject({
    stdout: 'win32\n',
  });
  expect(vkledger('demo', '-o', 'démo 1.vkl')).toMatchObject({ status: 0 });
  expect(jsonOf(vkledger('replay', 'démo 1.vkl', '--json')).events).toBeGreaterThan(0);
});
