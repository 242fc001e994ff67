import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../import/support.js';
import { root } from '../needs.js';

const program = `
import { BufferUsage, createAllocator, createVirtualBlock, hashState, simulatedDevice } from 'vkledger';
import { fuzz } from 'vkledger/fuzz';
import { openTrace, record, recordToBytes, rerunTrace, summarizeTrace } from 'vkledger/replay';
import { openVulkan } from 'vkledger/vulkan';

using device = openVulkan();
using allocator = createAllocator({ device: device ?? simulatedDevice('amd-steamdeck') });
using recording = record(allocator, 'game.vkl');
recordToBytes(createVirtualBlock({ size: 64 }));
const { allocation } = allocator.createBuffer({ size: 4, usage: BufferUsage.TransferSrc }, { hostAccess: 'random' });
allocator.mapMemory(allocation).set([1]);
export const same = summarizeTrace(rerunTrace(openTrace('game.vkl'), { device })).stateHash === hashState(allocator.state);
export const report = await fuzz({ runs: 1 });

// @ts-expect-error A plain number is no allocation.
allocator.freeMemory(1);
// @ts-expect-error A device is no allocator.
record(device, 'game.vkl');
`;

// The published declarations lack what is marked internal, so checking the source says nothing of them.
test("a strict project without Node's types compiles against the published declarations", (context) => {
  const folder = scratchFolder(context);
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    isolatedModules: true,
    skipLibCheck: false,
    noEmit: true,
    module: 'nodenext',
    target: 'es2022',
    lib: ['es2022', 'dom'],
    types: [],
  };
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/vkledger'), 'junction');
  writeFileSync(join(folder, 'program.mts'), program);
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['program.mts'] }));
  const compiler = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [compiler, '-p', folder], { encoding: 'utf8' });
  expect([stdout, status]).toEqual(['', 0]);
});

// Node guesses the module type of an unmarked file only from 20.19 on, and the package promises 20.15.
test('each entry point imports without Node guessing at module types', () => {
  const oldRules = ['--no-experimental-detect-module', '--no-experimental-require-module'];
  const flags = oldRules.filter((flag) => process.allowedNodeEnvironmentFlags.has(flag));
  const script = ['', '/vulkan', '/replay', '/fuzz'].map((entry) => `import 'vkledger${entry}';`).join('');
  const args = [...flags, '--input-type=module', '--eval', script];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd: root, encoding: 'utf8' });
  expect([stderr, status]).toEqual(['', 0]);
});
