import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { givenTerminal } from '../cli/run.js';
import { replayed } from '../import/support.js';
import { needProgram, root } from '../needs.js';
import {
  expectBothModules,
  givenRunner,
  givenVmaCompiler,
  include,
  needVma,
  replayedAgainstDumps,
  warnings,
} from './vma-build.js';

const options = { timeout: 180_000 };
const forms = ['jsonl', 'vkl'];

test('a library with hidden visibility records into the same traces as its program', options, (context) => {
  const build = givenVmaCompiler(context);
  const library = build('vma-modules.cpp', ['-DLIBRARY', '-shared', '-fvisibility=hidden'], '.so');
  const { path, run } = givenRunner(context);
  for (const form of forms) {
    expect(run(build('vma-modules.cpp'), '', library, `both.${form}`)).toMatchObject({ status: 0 });
    expectBothModules(path, form);
  }
});

test("VMA 3.4's dedicated calls and minAlignment are recorded, and 64-bit usage flags", options, (context) => {
  const { path, run } = givenRunner(context);
  const vma = readFileSync(needVma(context), 'utf8');
  const field = vma.includes('VMA_VERSION ') ? '' : 'VkDeviceSize minAlignment;';
  writeFileSync(path('vk_mem_alloc.h'), vma.replace('} VmaAllocationCreateInfo;', `${field}$&`));
  const program = givenVmaCompiler(context)('vma-newer.cpp', ['-isystem', path('')]);
  for (const form of forms) {
    expect(run(program, `new.${form}`)).toMatchObject({ status: 0 });
    const { events, ledger } = replayed(path(`new.${form}`));
    expect(events.filter(({ type }) => type === 'allocated')).toMatchObject([
      { call: 'allocateMemory', size: 512, options: { dedicated: true } },
      { call: 'createBuffer', buffer: { size: 1024, usage: 0x80 }, options: { dedicated: true } },
      { call: 'createImage', image: { extent: { width: 64 } }, options: { dedicated: true } },
      { call: 'createImage', image: { extent: { width: 128 } }, options: { dedicated: true } },
      { buffer: { usage: 2 ** 33 + 0x20 }, options: { minAlignment: 4096 } },
    ]);
    expect(ledger.blocks().filter(({ dedicated }) => dedicated)).toHaveLength(4);
  }
});

test('a copy of the header alone writes text, under any name', options, (context) => {
  const { path, run } = givenRunner(context);
  mkdirSync(path('copy'));
  copyFileSync(join(include, 'vkledger_vma.h'), path('copy/vkledger_vma.h'));
  const program = givenVmaCompiler(context, { compiler: 'clang++' })('vma-program.cpp', [], '', path('copy'));
  expect(run(program, 'game.vkl').stderr).toContain('game.vkl is text');
  expect(readFileSync(path('game.vkl'), 'utf8')).toMatch(/^\{"type":"trace"/);
  replayedAgainstDumps(path, 'game.vkl');
});

test("an optimised, stripped program's leaks name the callers of its wrapper", options, (context) => {
  const program = givenVmaCompiler(context)('vma-program.cpp', ['-O2', '-g']);
  const { path, run } = givenRunner(context);
  execFileSync(needProgram(context, 'strip'), [program, '-o', path('game')]);
  expect(run(path('game'), 'game.vkl')).toMatchObject({ status: 0 });
  const source = readFileSync(join(root, 'test/native/vma-program.cpp'), 'utf8').split('\n');
  const at = (text) => `vma-program.cpp:${source.findIndex((line) => line.includes(text)) + 1}`;
  const terminal = givenTerminal();
  const bare = terminal.run('leaks', path('game.vkl'));
  expect(bare.stdout).toContain(at('vmaCreateBuffer('));
  expect(bare.stderr).toContain('No debug symbols were found for game');
  const { stdout } = terminal.run('leaks', path('game.vkl'), '--symbols', program);
  expect(stdout).toContain(`at churn (${at('buffer = makeBuffer(1 +')})`);
  expect(stdout).not.toMatch(/vkledger::|std::/);
});

test.for(['address,undefined', 'thread'])('the sanitizers find nothing: %s', options, (kind, context) => {
  const program = givenVmaCompiler(context)('vma-program.cpp', [`-fsanitize=${kind}`, '-fno-sanitize-recover=all']);
  const { path, run } = givenRunner(context);
  // The program leaks on purpose, and ThreadSanitizer cannot live with some kernels' random addresses.
  const { status, stderr } = run('setarch', 'game.vkl', '-R', 'env', 'ASAN_OPTIONS=detect_leaks=0', program);
  expect(status, stderr).toBe(0);
  replayedAgainstDumps(path, 'game.vkl');
});

test.for(forms)('what VMA still holds at its end has leaked, and nothing else, in %s', options, (form, context) => {
  const program = givenVmaCompiler(context)('vma-leaks.cpp');
  const { path, run } = givenRunner(context);
  const leaksAfter = (...args) => {
    const name = `${args.join('-')}.${form}`;
    expect(run(program, name, ...args).signal).toBe(args.length > 1 ? 'SIGABRT' : null);
    return { ...replayed(path(name)), ...givenTerminal().run('leaks', path(name)) };
  };
  const leak = { status: 1, stdout: expect.stringMatching(/^Leaked: 4.0 KiB in 1 .*vma-leaks\.cpp:25/s) };
  expect(leaksAfter('allocator', 'assert')).toMatchObject({ ...leak, ending: { truncated: false } });
  const pool = leaksAfter('pool');
  expect(pool).toMatchObject(leak);
  expect(pool.ledger.blocks()).toMatchObject([{ pool: 1 }]);
  expect(leaksAfter('pool', 'assert').events).toContainEqual(
    expect.objectContaining({ type: 'call-failed', call: 'destroyPool' }),
  );
  expect(leaksAfter('unwrapped').status).toBe(0);
});

test.for(['g++', 'clang++'])('it fits a strict program with names of its own: %s', options, (compiler, context) => {
  const input = `#include <vk_mem_alloc.h>
    #include <vkledger_vma.h>
    enum Own { EV_NONE, PF_R, PT_LOAD };
    VkResult make(const VmaAllocatorCreateInfo* info, VmaAllocator* made) { return vmaCreateAllocator(info, made); }`;
  const strict = ['conversion', 'sign-conversion', 'old-style-cast', 'zero-as-null-pointer-constant', 'cast-qual'];
  const flags = [
    ...warnings,
    ...strict.map((name) => `-W${name}`),
    '-fno-exceptions',
    '-fno-rtti',
    '-DVK_NO_PROTOTYPES',
  ];
  const args = [
    ...flags,
    '-std=c++20',
    '-isystem',
    dirname(needVma(context)),
    '-I',
    include,
    '-fsyntax-only',
    '-xc++',
    '-',
  ];
  expect(spawnSync(needProgram(context, compiler), args, { input, encoding: 'utf8' })).toMatchObject({
    stderr: '',
    status: 0,
  });
});
