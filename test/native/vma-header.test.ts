import { execFile, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { replayed, scratchFolder } from '../import/support.js';
import { need, needConda, needProgram, root } from '../needs.js';
import { driverEnvironment } from '../vulkan/drivers.js';

const cache = join(root, '.cache/vma-header');

/** Compiles unless the cache has a result for the same arguments and inputs. */
async function compiled(compiler, inputs, args) {
  const hash = createHash('sha256').update(args.join());
  for (const input of inputs) hash.update(readFileSync(input));
  const output = join(cache, hash.digest('hex').slice(0, 16));
  if (existsSync(output)) return output;
  mkdirSync(cache, { recursive: true });
  await promisify(execFile)(compiler, ['-O0', ...args, '-o', `${output}.new`]);
  renameSync(`${output}.new`, output);
  return output;
}

async function prepare(context) {
  const compiler = needProgram(context, 'g++', 'clang++');
  const vma = needConda(context, 'include/vma/vk_mem_alloc.h');
  need(context, existsSync('/usr/include/vulkan/vulkan.h'), "Vulkan's headers");
  const driver = driverEnvironment(context);
  // Without NDEBUG, VMA asserts on the leaks that the program makes on purpose.
  const object = await compiled(
    compiler,
    [vma],
    ['-std=c++17', '-DNDEBUG', '-DVMA_IMPLEMENTATION', '-w', '-xc++', '-c', vma],
  );
  const sources = [join(root, 'test/native/vma-program.cpp'), join(root, 'include/vkledger_vma.h')];
  const flags = [
    '-std=c++14',
    '-Wall',
    '-Wextra',
    '-Wshadow',
    '-Werror',
    '-isystem',
    dirname(vma),
    '-I',
    dirname(sources[1]),
  ];
  const program = await compiled(compiler, sources, [...flags, sources[0], object, '-pthread', '-lvulkan']);
  const cwd = scratchFolder(context);
  const run = (trace, ...args) => {
    const env = { ...process.env, ...driver, VKLEDGER_TRACE: trace };
    return spawnSync(program, args, { cwd, env, encoding: 'utf8' });
  };
  return { cwd, run };
}

function layout(ledger) {
  const names = new Map(ledger.pools().map(({ id, description }) => [id, description.name]));
  const blocks = ledger.blocks().map(({ id, size, dedicated, pool }) => {
    const ranges = ledger.allocationsIn(id).map(({ offset, size, kind, name }) => [offset, size, kind, name]);
    return JSON.stringify([size, dedicated, names.get(pool), ranges]);
  });
  return blocks.sort();
}

test("the replayed state equals VMA's own dump at every label", { timeout: 180_000 }, async (context) => {
  const { cwd, run } = await prepare(context);
  expect(run('game.jsonl')).toMatchObject({ status: 0 });
  const labels = [];
  const sites = new Set();
  const { header, ending, events, ledger } = replayed(join(cwd, 'game.jsonl'), (reader, event) => {
    if (event.type === 'allocated') sites.add(reader.site);
    if (event.type !== 'marked') return;
    labels.push(event.label);
    expect(layout(reader.ledger), event.label).toEqual(layout(replayed(join(cwd, `${event.label}.json`)).ledger));
  });
  expect(labels).toEqual(['resources', 'threads', 'fragmented', 'defragmented', 'end']);
  expect([header.origin, ending.truncated, ledger.destroyed, ledger.frame]).toEqual(['vma', false, true, 7]);
  expect(layout(ledger).join()).toContain('in café');
  for (const site of sites) expect(site).toMatch(/vma-program\.cpp:\d+$/);

  const ofType = (type) => events.filter((event) => event.type === type);
  expect(new Set(ofType('move-ended').map(({ operation }) => operation))).toEqual(
    new Set(['copy', 'ignore', 'destroy']),
  );
  expect([ofType('mapped').length, ofType('unmapped').length, ofType('pool-destroyed').length]).toEqual([1, 1, 1]);
  expect(ofType('allocation-failed')).toMatchObject([
    { call: 'allocateMemoryPages', code: 'OUT_OF_DEVICE_MEMORY' },
    { size: 16000, options: { usage: 'auto-prefer-host', hostAccess: 'sequential-write', priority: 0.25, pool: 2 } },
  ]);
});

test('a kill loses no call, an earlier trace is kept, and a bad path stops nothing', {
  timeout: 180_000,
}, async (context) => {
  const { cwd, run } = await prepare(context);
  writeFileSync(join(cwd, 'game.jsonl'), 'earlier');
  expect(run('game.jsonl', 'kill')).toMatchObject({
    signal: 'SIGKILL',
    stderr: expect.stringContaining('game.1.jsonl'),
  });
  expect(readFileSync(join(cwd, 'game.jsonl'), 'utf8')).toBe('earlier');
  const { ending, events } = replayed(join(cwd, 'game.1.jsonl'));
  expect([ending.truncated, events.at(-1)]).toEqual([true, { type: 'freed', allocation: 4 }]);
  expect(run('no/such/folder.jsonl')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('goes on unrecorded'),
  });
  expect(run('')).toMatchObject({ status: 0, stderr: expect.not.stringContaining('vkledger') });
});
