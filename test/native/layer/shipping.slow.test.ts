// The ways that the layer gets to where it runs.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needProgram, root } from '../../needs.js';
import { givenLayer } from './support.js';

const options = { timeout: 240_000 };

/** Runs a scene as a player would: by the three variables alone. */
function expectRecordedBy({ scenes, folder, driverEnv, read }, layer) {
  const env = {
    ...driverEnv,
    VK_ADD_LAYER_PATH: layer,
    VK_INSTANCE_LAYERS: 'VK_LAYER_VKLEDGER_memory',
    VKLEDGER_OUTPUT: 'game.vkl',
  };
  expect(spawnSync(scenes, ['abandon', '3'], { cwd: folder, env, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stderr: '',
  });
  expect(read().live()).toHaveLength(3);
}

/** A copy of the built package, with no ready build and an empty cache. */
function givenPackage(context) {
  const given = givenLayer(context);
  const folder = given.path('a package');
  for (const name of ['package.json', 'dist', 'native', 'include', 'scripts/build-layer.mjs'])
    cpSync(join(root, name), join(folder, name), { recursive: true, filter: (path) => !path.endsWith('dist/layer') });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  const node = (variables, script, ...args) => {
    const env = { ...process.env, ...given.driverEnv, XDG_CACHE_HOME: given.path('cache'), ...variables };
    return spawnSync(process.execPath, [join(folder, script), ...args], { cwd: given.folder, env, encoding: 'utf8' });
  };
  const vkledger = (variables, ...args) => node(variables, 'dist/cli/vkledger.js', ...args);
  const record = (variables, ...flags) =>
    vkledger(variables, 'record', '--force', '-o', 'run.vkl', ...flags, '--', given.scenes, 'abandon', '2');
  return { ...given, packageFolder: folder, node, vkledger, record };
}

const noCompiler = { CC: 'no-such-compiler' };

test('it is built on first use, and then needs no compiler', options, (context) => {
  const { record, read, path } = givenPackage(context);
  for (const variables of [{}, noCompiler]) {
    expect(record(variables).status).toBe(0);
    expect(read('run.vkl').header.origin).toBe('layer');
  }
  expect(readdirSync(path('cache/vkledger'))).toEqual([expect.stringMatching(/^linux-/)]);
});

test(
  'with no compiler, record says what to install, and uses GFXReconstruct where that will do',
  options,
  (context) => {
    needProgram(context, 'gfxrecon-convert');
    const { record, read, node, path } = givenPackage(context);
    expect(node({ ...noCompiler, PATH: '' }, 'scripts/build-layer.mjs').status).toBe(0);
    const advised = (status) => ({ status, stderr: expect.stringContaining('Install a C compiler') });
    expect(record(noCompiler, '--fail', '1')).toMatchObject(advised(2));
    expect(record({ ...noCompiler, VK_LAYER_PATH: path('cache') })).toMatchObject(advised(2));
    expect(record({ CC: 'cc -nostdinc' })).toMatchObject(advised(0));
    expect([read('run.vkl').header.origin, read('run.vkl').live().length]).toEqual(['gfxreconstruct', 2]);
  },
);

test('a packed package carries both builds, which need nothing that a player lacks', options, (context) => {
  needProgram(context, 'x86_64-w64-mingw32-gcc');
  const given = givenPackage(context);
  expect(given.node({}, 'scripts/build-layer.mjs')).toMatchObject({ status: 0, stderr: '' });
  // Some versions of npm run `prepare` in spite of --ignore-scripts.
  const npm = (...args) => execFileSync('npm', args, { cwd: given.packageFolder, encoding: 'utf8' });
  npm('pkg', 'delete', 'scripts');
  const packed = JSON.parse(npm('pack', '--dry-run', '--json'))[0].files.map(({ path }) => path);
  expect(packed.filter((path) => /\.(so|dll)$/.test(path))).toEqual([
    expect.stringMatching(/^dist\/layer\/linux-.*\/libVkLayer_vkledger\.so$/),
    expect.stringMatching(/^dist\/layer\/windows-x64-.*\/VkLayer_vkledger\.dll$/),
  ]);
  const bare = { ...noCompiler, PATH: '' };
  for (const platform of ['linux', 'windows'])
    expect(given.vkledger(bare, 'layer', '-o', platform, '--platform', platform).status).toBe(0);
  expectRecordedBy(given, given.path('linux'));
  const needs = (path) =>
    execFileSync('objdump', ['-p', given.path(path)], { encoding: 'utf8' }).match(/(?<=(NEEDED|DLL Name:) +)\S+/g);
  expect(needs('windows/VkLayer_vkledger.dll')).toEqual(['KERNEL32.dll', 'msvcrt.dll']);
  expect(needs('linux/libVkLayer_vkledger.so').filter((name) => !/^lib(c|gcc_s|dl|pthread)\.so/.test(name))).toEqual(
    [],
  );
});

test('an engine builds it with CMake', options, (context) => {
  const cmake = needProgram(context, 'cmake');
  const given = givenLayer(context);
  mkdirSync(given.path('engine'));
  const lines = [
    'cmake_minimum_required(VERSION 3.16)',
    'project(engine CXX)',
    `add_subdirectory("${root}/native" layer)`,
  ];
  writeFileSync(given.path('engine/CMakeLists.txt'), lines.join('\n'));
  for (const args of [
    ['-S', 'engine', '-B', 'build', '-DVKLEDGER_WARNINGS_AS_ERRORS=ON'],
    ['--build', 'build'],
    ['--install', 'build', '--prefix', 'game'],
  ])
    execFileSync(cmake, args, { cwd: given.folder });
  expectRecordedBy(given, given.path('game/vkledger'));
});
