import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { readBinaryFacts } from '../../replay/symbols/binary-facts.js';
import { StackResolver } from '../../replay/symbols/resolve.js';
import { formatFrame } from '../../replay/trace/stack.js';
import { scratchFolder } from '../import/support.js';
import { needProgram } from '../needs.js';

const source = `extern "C" __attribute__((noinline)) int allocate(int n) { static volatile int k; return k = k + n; }
namespace engine { inline __attribute__((always_inline)) int make(int n) { return allocate(n)
  + 1; }
__attribute__((noinline)) int load(int n) { return make(n) * 3; } }
int main(int count, char**) { return engine::load(count) + 2; }
`;

/** Resolves one frame, and gives what would be printed and said. */
function resolved(frame, symbols = []) {
  const notes = [];
  const resolver = new StackResolver({ symbols, onNote: (text) => notes.push(text) });
  const stack = resolver.resolve([frame]);
  resolver.finish();
  return {
    stack,
    lines: stack.map((each) => formatFrame(each).replace(/\(\/.*\/game/, '(game')),
    notes: notes.join('\n'),
  };
}

function givenFolder(context) {
  const folder = scratchFolder(context);
  const path = (name) => join(folder, name);
  const run = (program, ...args) =>
    execFileSync(needProgram(context, program), args, { cwd: folder, encoding: 'utf8' });
  writeFileSync(path('game.cpp'), source);
  mkdirSync(path('kept/deep'), { recursive: true });
  const onlyOnPath = (...tools) => {
    mkdirSync(path('bin'));
    for (const tool of tools) symlinkSync(needProgram(context, tool), path(`bin/${tool}`));
    vi.stubEnv('PATH', path('bin'));
  };
  context.onTestFinished(() => vi.unstubAllEnvs());
  return { path, run, onlyOnPath };
}

function givenElf(context, ...flags) {
  const given = givenFolder(context);
  given.run('g++', '-O2', '-g', ...flags, 'game.cpp', '-o', 'game');
  const [, address] = /call.*<allocate>\n\s*(\w+):/.exec(given.run('objdump', '-d', 'game'));
  const buildId = /Build ID: (\w+)/.exec(given.run('readelf', '-n', 'game'))?.[1];
  return { ...given, frame: { module: given.path('game'), buildId, offset: Number.parseInt(address, 16) } };
}

const lines = ['engine::make(int) (game.cpp:2)', 'engine::load(int) (game.cpp:4)'];
const bare = ({ module, offset }) => [`${module.split(/[\\/]/).at(-1)}+0x${offset.toString(16)}`];

for (const tool of ['llvm-symbolizer', 'addr2line']) {
  test(`${tool} gives the call's line, inlined frames and demangled names`, (context) => {
    const { frame, onlyOnPath } = givenElf(context, '-no-pie');
    onlyOnPath(tool);
    const result = resolved(frame);
    expect(result).toMatchObject({ lines, notes: '' });
    expect(new StackResolver().resolve(result.stack)).toBe(result.stack);
  });

  test.for([
    ['_Z4loadi.isra.0.cold', 'load(int)'],
    ['load.constprop.0.lto_priv.1', 'load'],
    ['load.partial', 'load.partial'],
  ])(`${tool} names an optimiser's copy %s as %s`, ([symbol, name], context) => {
    const { frame, run, onlyOnPath } = givenElf(context, '-g0');
    run('objcopy', `--redefine-sym=_ZN6engine4loadEi=${symbol}`, 'game');
    onlyOnPath(tool);
    expect(resolved(frame).stack).toMatchObject([{ function: name }]);
  });
}

test('a stripped program resolves by a debug file of any name, or the one that it links to', (context) => {
  const { frame, path, run } = givenElf(context);
  run('objcopy', '--only-keep-debug', 'game', 'kept/deep/1.2.sym');
  run('objcopy', '--strip-debug', 'game');
  const named = resolved(frame);
  expect(named.lines).toEqual([`engine::load(int) (${bare(frame)})`]);
  expect(resolved(named.stack[0], [path('kept')]).lines).toEqual(lines);
  run('objcopy', '--strip-all', '--add-gnu-debuglink=kept/deep/1.2.sym', 'game');
  expect(resolved(frame)).toMatchObject({ lines: bare(frame), notes: expect.stringMatching(/for game\..*--symbols/) });
  symlinkSync('..', path('kept/deep/loop'));
  for (const symbols of ['kept', 'kept/deep/1.2.sym']) {
    expect(resolved({ ...frame, module: 'C:\\elsewhere\\game' }, [path(symbols)])).toMatchObject({ lines, notes: '' });
  }
  renameSync(path('kept/deep/1.2.sym'), path('1.2.sym'));
  expect(resolved(frame)).toMatchObject({ lines, notes: '' });
});

test('another build is named and not used, and the right one wins over it', (context) => {
  const { frame, path, run } = givenElf(context);
  copyFileSync(path('game'), path('kept/game'));
  writeFileSync(path('game.cpp'), `\n${source}`);
  run('g++', '-O2', '-g', 'game.cpp', '-o', 'game');
  const result = resolved(frame);
  expect(result.lines).toEqual(bare(frame));
  expect(result.notes).toMatch(
    new RegExp(`^The build id of ${path('game')} does not match .*${frame.buildId}.*used.$`),
  );
  expect(resolved({ ...frame, buildId: undefined }).lines).toEqual(bare(frame));
  expect(resolved(frame, [path('kept')])).toMatchObject({ lines, notes: '' });
});

test('another build is named under any name that the user gives it', (context) => {
  const { frame, path, run } = givenElf(context);
  const far = { ...frame, module: '/elsewhere/game' };
  run('g++', '-O1', '-g', 'game.cpp', '-o', 'kept/game-1.4.sym');
  expect(resolved(far, [path('kept')]).notes).toMatch(/^The build id of .*game-1\.4\.sym does not match/);
  renameSync(path('kept/game-1.4.sym'), path('latest'));
  expect(resolved(far, [path('latest')]).notes).toMatch(/found for game\..*latest does not match any of these/s);
});

test('says when there is no build id, no tool, or no such path', (context) => {
  const { frame, path, onlyOnPath } = givenElf(context, '-Wl,--build-id=none');
  expect(resolved(frame)).toMatchObject({ lines, notes: expect.stringContaining('game has no build id') });
  onlyOnPath();
  expect(resolved(frame)).toMatchObject({
    lines: bare(frame),
    notes: expect.stringContaining('Neither llvm-symbolizer'),
  });
  expect(() => resolved(frame, [path('absent')])).toThrow(/absent: there is no such path/);
});

test('the tool runs once for a module, with no debuginfod server, and its failure is a note', (context) => {
  const { frame, path, onlyOnPath } = givenElf(context);
  onlyOnPath();
  const script = `#!/bin/sh\nwhile read a; do :; done\necho "urls=$DEBUGINFOD_URLS" >> ${path('log')}\necho broken >&2\nexit 1\n`;
  writeFileSync(path('bin/llvm-symbolizer-19'), script, { mode: 0o755 });
  vi.stubEnv('DEBUGINFOD_URLS', `file://${path('kept')}`);
  const notes = [];
  const resolver = new StackResolver({ onNote: (text) => notes.push(text) });
  const stacks = [1, 2, 3].map((step) => [{ ...frame, offset: frame.offset + step }]);
  for (const stack of stacks) expect(resolver.resolve(stack, () => stacks)).toBe(stack);
  expect(readFileSync(path('log'), 'utf8')).toBe('urls=\n');
  expect(notes).toEqual(['llvm-symbolizer-19 could not read the symbols of game: broken.']);
});

test("a module's path is only ever a path to a regular file", (context) => {
  const { frame, path, run } = givenElf(context);
  run('mkfifo', 'pipe');
  const odd = path('@a "b" $(c);\n-d');
  copyFileSync(path('game'), odd);
  expect(resolved({ ...frame, module: odd }).lines).toEqual(lines);
  for (const module of [path('pipe'), path('kept'), `/${path('game')}`, '--help', 'a\0b']) {
    expect(resolved({ ...frame, module }).stack).toEqual([{ ...frame, module }]);
  }
});

function peFrame({ run, path }, callee) {
  const [, address] = new RegExp(`call.*${callee}.*\\n\\s*(\\w+):`).exec(run('llvm-objdump', '-d', 'game.exe'));
  const [, guid, age] = /PDBGUID: (.*)\n\s*PDBAge: (\d)/.exec(
    run('llvm-readobj', '--coff-debug-directory', 'game.exe'),
  );
  expect(guid).toMatch(/^\(/);
  renameSync(path('game.exe'), path('kept/Game.EXE'));
  const buildId = `${guid.replace(/\W/g, '').toLowerCase()}0${age}000000`;
  return { module: 'C:\\Games\\game.exe', buildId, offset: Number.parseInt(address, 16) - 0x140000000 };
}

test('a Windows program is matched with its PDB by the debug id', (context) => {
  const given = givenFolder(context);
  const { path, run, onlyOnPath } = given;
  const build = () => {
    run('clang', '--target=x86_64-pc-windows-msvc', '-O2', '-g', '-gcodeview', '-c', 'game.cpp', '-o', 'game.obj');
    run('lld-link', '/debug', '/entry:main', '/subsystem:console', '/nodefaultlib', 'game.obj', '/out:game.exe');
  };
  build();
  const frame = peFrame(given, '0x140001000');
  renameSync(path('game.pdb'), path('first.pdb'));
  writeFileSync(path('game.cpp'), `\n${source}`);
  build();
  expect(resolved(frame, [path('kept')])).toMatchObject({
    lines: bare(frame),
    notes: expect.stringMatching(/game\.pdb does not match/),
  });
  expect(resolved(frame, [path('first.pdb')]).notes).toMatch(/only together with game\.exe/);
  renameSync(path('first.pdb'), path('kept/deep/first.pdb'));
  const found = ['engine::make (game.cpp:2)', lines[1]];
  expect(resolved(frame, [path('kept')])).toMatchObject({ lines: found, notes: '' });

  const files = ['kept/Game.EXE', 'kept/deep/first.pdb'].map((name) => readFileSync(path(name)));
  files.push(readFileSync(needProgram(context, 'true')));
  const damage = fc.array(fc.tuple(fc.integer({ min: 24, max: 700 }), fc.nat(255)), { maxLength: 30 });
  const property = fc.property(fc.constantFrom(...files), damage, fc.nat(80_000), (file, bytes, length) => {
    const copy = Buffer.from(file);
    for (const [at, value] of bytes) copy[at] = value;
    writeFileSync(path('damaged'), copy.subarray(0, length));
    expect(readBinaryFacts(path('damaged'))?.buildId ?? '').toMatch(/^[0-9a-f]*$/);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
  rmSync(path('damaged'));

  onlyOnPath('addr2line');
  expect(resolved(frame, [path('kept')]).notes).toMatch(/Only llvm-symbolizer reads/);
});

test('a program built with mingw-w64 has its lines inside', (context) => {
  const given = givenFolder(context);
  given.run('x86_64-w64-mingw32-g++', '-O2', '-g', '-Wl,--build-id', 'game.cpp', '-o', 'game.exe');
  const frame = peFrame(given, '<allocate>');
  expect(resolved(frame, [given.path('kept')])).toMatchObject({ lines, notes: '' });
});
