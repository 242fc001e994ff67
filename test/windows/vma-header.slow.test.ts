import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { givenTerminal } from '../cli/run.js';
import { replayed } from '../import/support.js';
import { expectBothModules, givenVmaCompiler, include, needVma, replayedAgainstDumps } from '../native/vma-build.js';
import { need, needProgram, root } from '../needs.js';
import { givenWine, onWindowsVulkan, windowsPath } from './wine.js';

const options = { timeout: 180_000 };
const compiler = 'x86_64-w64-mingw32-g++-posix';

/** Vulkan's headers in a folder of their own, since those beside them are Linux's. */
function vulkanHeaders() {
  const folder = join(root, '.cache/vma-header/vulkan-only');
  mkdirSync(folder, { recursive: true });
  for (const name of ['vulkan', 'vk_video']) {
    if (!existsSync(join(folder, name))) symlinkSync(`/usr/include/${name}`, join(folder, name));
  }
  return ['-isystem', folder];
}

function givenWindowsCompiler(context) {
  const loader = '/usr/lib/x86_64-linux-gnu/wine/x86_64-windows/vulkan-1.dll';
  need(context, existsSync(loader), "Wine's vulkan-1.dll");
  return givenVmaCompiler(context, {
    compiler,
    common: vulkanHeaders(),
    libraries: ['-static', '-Wl,--build-id', loader],
  });
}

test("both forms equal VMA's own dumps, spare an existing file, and outlive a sudden end", options, (context) => {
  const program = givenWindowsCompiler(context)('vma-program.cpp', ['-g', '-include', 'windows.h'], '.exe');
  const { run, path } = givenWine(context);
  const vulkan = onWindowsVulkan(context);
  const record = (name, ...args) => run(program, args, { ...vulkan, env: { ...vulkan.env, VKLEDGER_TRACE: name } });
  for (const form of ['jsonl', 'vkl']) {
    writeFileSync(path(`café.${form}`), 'earlier');
    expect(record(`café.${form}`)).toMatchObject({ status: 0 });
    expect(readFileSync(path(`café.${form}`), 'utf8')).toBe('earlier');
    expect(replayedAgainstDumps(path, `café.1.${form}`).ending.truncated).toBe(false);
    expect(record(`cut.${form}`, 'die')).toMatchObject({ status: 9 });
    expect(replayed(path(`cut.${form}`)).events.at(-1)).toEqual({ type: 'freed', allocation: 4 });
  }
  const { stdout } = givenTerminal().run('leaks', path('café.1.vkl'), '--symbols', program);
  expect(stdout).toMatch(/churn.*vma-program\.cpp:\d+/);
});

test('a DLL records into the same traces as its program', options, (context) => {
  const build = givenWindowsCompiler(context);
  const library = build('vma-modules.cpp', ['-DLIBRARY', '-shared'], '.dll');
  const { run, path } = givenWine(context);
  // Only the DLL includes <windows.h> first, so one trace is text and one binary, and each module writes to both.
  const { status, stderr } = run(
    build('vma-modules.cpp', [], '.exe'),
    [windowsPath(library), 'both.vkl'],
    onWindowsVulkan(context),
  );
  expect(status, stderr).toBe(0);
  expect(['both.vkl', 'both.1.vkl'].map((name) => readFileSync(path(name), 'latin1').slice(0, 7))).toEqual([
    '{"type"',
    'VKLROWS',
  ]);
  expectBothModules(path, 'vkl');
});

test('the headers call nothing that Visual Studio refuses', (context) => {
  const input = '#include <windows.h>\n#include <vk_mem_alloc.h>\n#include <vkledger_vma.h>\n';
  const args = [...vulkanHeaders(), '-I', dirname(needVma(context)), '-I', include, '-E', '-xc++', '-'];
  const text = execFileSync(needProgram(context, compiler), args, { input, encoding: 'utf8', maxBuffer: 2 ** 26 });
  const ours = text
    .split(/^# \d+ "/m)
    .filter((part) => part.startsWith(include))
    .join('');
  expect(ours).toContain('class RowOutput');
  const refused =
    /\b(fopen|fdopen|_open|strerror|getenv|putenv|getpid|strn?cpy|strn?cat|strdup|strtok|v?sprintf|sscanf)\(/g;
  expect(ours.match(refused)).toBeNull();
});
