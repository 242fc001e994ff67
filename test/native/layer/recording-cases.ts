// What the layer records. These run on each build of it, the sanitizers' too.
import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { openTrace } from '../../../replay/import/open-file.js';
import { KiB, MiB } from '../../../src/internal.js';
import { triples } from '../../import/support.js';
import { driverEnvironment } from '../../vulkan/drivers.js';
import { buildProgram, givenLayer, lineOf, placesOf } from './support.js';

const sizesOf = (events) => events.map(({ size }) => size);

function expectOwnLines(allocated) {
  for (const { size, stack } of allocated) expect(placesOf(stack)).toContain(lineOf(`line ${size / 256}`));
}

export function testRecording(build) {
  test('every form of call is recorded, and no contents are', (context) => {
    const { record, path } = givenLayer(context, build);
    const { all, header, ending, ledger, notes, stdout } = record('forms');
    expect(header).toMatchObject({ origin: 'layer', setup: { device: { name: expect.stringContaining('llvmpipe') } } });
    expect(all('block-allocated')).toMatchObject([{ size: MiB }, { dedicated: true, neverMapped: true }]);
    expect(all('allocated')).toMatchObject([
      { offset: 0, size: 1024, buffer: { size: 1024, usage: 128 } },
      { offset: 4096, size: 2048 },
      { offset: 64 * KiB, size: Number(stdout), image: { extent: { width: 30, height: 30 } } },
      { block: 2, kind: 'optimal-image' },
    ]);
    expect(all('bound')).toMatchObject([{ allocation: 2, offset: 1024, size: 2048 }]);
    expect(all('named')).toMatchObject([{ allocation: 1, name: 'café "1"' }]);
    expect([...all('mapped'), ...all('unmapped')]).toMatchObject([{ allocation: 1 }, { allocation: 1 }]);
    expect(all('marked').map(({ label }) => label)).toEqual(['niveau é', 'niveau é', 'shadows']);
    expect([ending.truncated, ledger.destroyed, ledger.blocks(), notes]).toEqual([false, true, [], '']);
    expect(readFileSync(path('game.vkl')).includes('private contents')).toBe(false);
  });

  test('a buffer that outlives its memory and its device is a leak, with its line', (context) => {
    const { all, figures } = givenLayer(context, build).record('leak', 7);
    expect(figures.frames).toBe(7);
    expect(all('resource-left')).toMatchObject(Array(5).fill({ resource: 'buffer', size: 4 * KiB, leaked: true }));
    expect(placesOf(all('resource-left')[4].stack)).toContain(lineOf('leaks'));
  });

  test.for([0, 10_000])(
    "a buffer with no name that fills its memory has the memory's, %i frames on",
    (count, context) => {
      const { ledger, header } = givenLayer(context, build).record('names', count, { flight: 128 * KiB });
      const names = ledger.blocks().map(({ id }) => ledger.allocationsIn(id)[0].name);
      expect([header.midRun, names]).toEqual([count > 0 || undefined, ['memory', 'memory', 'buffer', undefined]]);
    },
  );

  test('planes are bound apart', (context) => {
    const { live, stdout } = givenLayer(context, build, 'new lavapipe').record('planes');
    const [first, second] = stdout.split('\n').map(Number);
    expect(live()).toMatchObject([
      { offset: 0, size: first },
      { offset: 64 * KiB, size: second },
    ]);
  });

  test.for([0, 20_000])('sparse binds and unbinds are followed, through %i buffers in a flight', (count, context) => {
    const flight = count > 0 ? 128 * KiB : undefined;
    const { ledger, header } = givenLayer(context, build, 'new lavapipe').record('sparse', count, { flight });
    const pages = triples(ledger).map(([, offset, size]) => [offset / (64 * KiB), size / (64 * KiB)]);
    expect([header.midRun, pages.join(' ')]).toEqual([count > 0 || undefined, '0,1 3,1 8,2 11,1']);
  });

  test('stacks that meet at one stack pointer keep their own lines', (context) => {
    const { all } = givenLayer(context, build).record('lines', 5);
    expect(all('allocated')).toHaveLength(20);
    expectOwnLines(all('allocated'));
  });

  test('each path has a stack of its own, and the same one each time', (context) => {
    const stacks = givenLayer(context, build).record('paths', 300).all('allocated').slice(1);
    const texts = stacks.map(({ stack }) => stack.map(({ offset }) => offset).join());
    expect([new Set(texts).size, texts.slice(300)]).toEqual([300, texts.slice(0, 300)]);
  });

  test('a deep stack keeps its innermost frames', (context) => {
    const [{ stack }] = givenLayer(context, build).record('deep', 500).all('allocated');
    expect([stack.length, placesOf(stack)[0]]).toEqual([62, expect.stringMatching(/^gpu\.h/)]);
  });

  test('a library that is loaded where another was is not taken for it', (context) => {
    const { record, path } = givenLayer(context, build);
    for (const turn of [1, 2]) {
      copyFileSync(
        buildProgram(context, 'plugin.c', ['-shared', '-fPIC', `-DSIZE=${256 * turn}`]),
        path(`plugin-${turn}.so`),
      );
    }
    const frames = record('plugins', 2)
      .all('allocated')
      .map(({ stack }) => stack.find(({ module }) => module.includes('plugin-')));
    expect(frames.map(({ module }) => basename(module))).toEqual(['plugin-1.so', 'plugin-2.so']);
    expect(new Set(frames.map(({ buildId }) => buildId.length === 40 && buildId)).size).toBe(2);
  });

  test('threads that share a device, and threads with their own, lose nothing', (context) => {
    const { figures, all, live } = givenLayer(context, build).record('threads', 500);
    expect(figures).toMatchObject({ allocations: 6 * 500 + 2 * (5 + 500), deviceAllocations: 6 * 500 + 2 * 2 });
    expect([sizesOf(live()), all('resource-left')]).toEqual([Array(6).fill(KiB), []]);
    for (const { stack } of live()) expect(placesOf(stack)).toContain(lineOf('works'));
  });

  test('a second instance goes on in the same file', (context) => {
    const { record, folder } = givenLayer(context, build);
    const { figures, header } = record('again', 1);
    expect([figures.allocations, header.setup.device.heaps.length]).toEqual([6 + 4, 1]);
    expect(readdirSync(folder)).toEqual(['game.vkl']);
  });

  test('GPUs are read as one, twins too, and one can be picked', (context) => {
    const { record, path, driverEnv } = givenLayer(context, build);
    copyFileSync(driverEnv.VK_DRIVER_FILES, path('twin.json'));
    const drivers = [
      driverEnv.VK_DRIVER_FILES,
      path('twin.json'),
      driverEnvironment(context, 'SwiftShader').VK_DRIVER_FILES,
    ];
    const env = { VK_DRIVER_FILES: drivers.join(':'), VK_ICD_FILENAMES: drivers.join(':') };
    const { all, header } = record('gpus', 3, { env });
    expect(all('block-allocated').map(({ memoryType }) => memoryType)).toEqual([0, 1, 2]);
    expect(header.setup.device.name.match(/llvmpipe|SwiftShader/g).sort()).toEqual([
      'SwiftShader',
      'llvmpipe',
      'llvmpipe',
    ]);
    const reader = openTrace(readFileSync(path('game.vkl')), { gpu: 1 }).read();
    expect([reader.next(), reader.next()]).toMatchObject([{ memoryType: 0 }, { size: 2 * KiB }]);
    expect(() => openTrace(path('game.vkl'), { gpu: 3 })).toThrow(/no GPU 3/);
  });

  test('a forked child has its own file, if it uses Vulkan', (context) => {
    const { record, read, folder } = givenLayer(context, build);
    expect(sizesOf(record('forks').live())).toEqual([KiB, 3 * KiB]);
    const [child, ...others] = read('game.1.vkl').live();
    expect([child.size, others, placesOf(child.stack)[1]]).toEqual([2 * KiB, [], lineOf('in the child')]);
    expect(readdirSync(folder)).toEqual(['game.1.vkl', 'game.vkl']);
  });

  test.for([
    ['killed', 'SIGKILL', undefined],
    ['segfault', 'SIGSEGV', 'SIGSEGV'],
  ])('%s: every call that returned is in the file', ([scene, signal, recorded], context) => {
    const { play, read } = givenLayer(context, build);
    expect(play(scene, 1234).signal).toBe(signal);
    const { live, ending, all } = read();
    expect([live().length, ending.truncated, ending.damage, ending.signal]).toEqual([1234, true, undefined, recorded]);
    expect(all('marked').map(({ stack }) => placesOf(stack)[0])).toEqual(recorded ? [lineOf('crashes')] : []);
  });

  test('a file that cannot grow ends the recording with one message, and the program goes on', (context) => {
    const { play, read } = givenLayer(context, build);
    const { status, stderr } = play('abandon', 5000, { before: ['bash', '-c', 'ulimit -f 64 && exec "$@"', 'bash'] });
    expect([status, stderr]).toEqual([
      0,
      expect.stringMatching(/^vkledger: Cannot write .*game.vkl: File too large.*\n$/),
    ]);
    const { live, ending } = read();
    expect([live().length > 500, ending.damage]).toEqual([true, expect.stringContaining('could not be written')]);
  });

  test.for([
    [{ VKLEDGER_OUTPUT: 'no/such.vkl' }, 'No such file or directory'],
    [{ VKLEDGER_OUTPUT: '.' }, 'Is a directory'],
    [{ VKLEDGER_OUTPUT: '/dev/full' }, 'not a regular file'],
    [{ VKLEDGER_OUTPUT: '' }, 'VKLEDGER_OUTPUT does not name a file'],
    [{ VKLEDGER_FLIGHT: '64 megs' }, 'VKLEDGER_FLIGHT must be'],
  ])('%j gets one message, and the program runs', ([env, words], context) => {
    const { play, folder } = givenLayer(context, build);
    const { status, stderr } = play('again', 1, { env });
    expect([status, stderr.split('\n'), readdirSync(folder)]).toEqual([0, [expect.stringContaining(words), ''], []]);
  });

  test('an earlier file is never replaced', (context) => {
    const { play, read, path } = givenLayer(context, build);
    writeFileSync(path('game.vkl'), 'earlier');
    expect(play('abandon', 1, { env: { VKLEDGER_QUIET: undefined } }).stderr).toMatch(/recorded to .*game\.1\.vkl/);
    expect([readFileSync(path('game.vkl'), 'utf8'), read('game.1.vkl').live().length]).toEqual(['earlier', 1]);
  });

  test('a flight stays within its size, and knows all that is live with its stack', (context) => {
    const { record, path } = givenLayer(context, build);
    const { live, header, figures } = record('paths', 6000, { env: { VKLEDGER_FLIGHT: '128 KiB' } });
    expect(statSync(path('game.vkl')).size).toBeLessThanOrEqual(128 * KiB);
    expect([header.midRun, sizesOf(live()), placesOf(live()[0].stack)[1]]).toEqual([true, [KiB], lineOf('stays')]);
    expect(figures.allocations).toBeGreaterThan(100);
  });

  test('every allocation of a flight has its stack, and names, maps and sizes outlast the window', (context) => {
    const { all, stdout, notes } = givenLayer(context, build).record('forms', 10_000, { flight: 128 * KiB });
    const allocated = all('allocated').filter(({ call }) => call !== 'split');
    expect(allocated.filter(({ stack }) => !stack?.length)).toEqual([]);
    expect([all('named')[0].name, allocated[2].size]).toEqual(['café "1"', Number(stdout)]);
    expect(all('block-allocated').map(({ neverMapped }) => neverMapped)).toEqual([undefined]);
    expect(notes).toMatch(/^This flight recording[^\n]*$/);
  });

  test.for([4000, 9000])(
    'after %i random calls, a flight ends in the same state as a whole recording',
    (count, context) => {
      const { play, read } = givenLayer(context, build);
      for (const flight of [undefined, 128 * KiB]) expect(play('wander', count, { flight }).status).toBe(0);
      const [whole, flown] = [read(), read('game.1.vkl')];
      // A flight does not know that a buffer's memory was freed before its window, and takes it as never bound.
      const endOf = ({ ledger, all }) => [triples(ledger), all('resource-left').map(({ size, name }) => [size, name])];
      expect([flown.header.midRun, ...endOf(flown)]).toEqual([true, ...endOf(whole)]);
      expect(triples(whole.ledger).length).toBeGreaterThan(5);
    },
  );

  test('a flight that is too small for what is live grows, and says so once', (context) => {
    const { play, read } = givenLayer(context, build);
    const { signal, stderr } = play('killed', 5000, { flight: 128 * KiB });
    expect([signal, stderr.split('\n')]).toEqual(['SIGKILL', [expect.stringContaining('does not fit'), '']]);
    expect(read().live()).toHaveLength(5000);
  });
}

/** Sanitizers cannot follow programs that do these things. */
export function testRoughPrograms(build) {
  test("a program that closes the layer's file does not get rows in one of its own", (context) => {
    const { play, path } = givenLayer(context, build);
    const { status, stderr } = play('descriptors', 2000);
    expect([status, statSync(path('own.txt')).size]).toEqual([0, 0]);
    expect(stderr).toContain('Bad file descriptor');
  });

  test("a destroyed device's leak is found, though another device is never destroyed", (context) => {
    const { record, run } = givenLayer(context, build);
    record('outlived');
    const { status, stdout } = run('leaks', 'game.vkl');
    expect([status, stdout]).toEqual([1, expect.stringMatching(/^Leaked: 1.0 KiB/)]);
    expect(stdout).toContain(lineOf('is outlived'));
  });

  test('a crash keeps its place, however many resources are left', (context) => {
    const { play, run } = givenLayer(context, build);
    expect(play('outlived', 40).signal).toBe('SIGSEGV');
    const { stdout } = run('leaks', 'game.vkl');
    expect(stdout).toContain(`at outlived (${lineOf('crashes later')})`);
    expect(stdout).toMatch(/^Last calls:\n {2}event \d+: vk/m);
  });

  test('a cancelled thread does not die holding the lock', (context) => {
    expect(givenLayer(context, build).record('cancelled', 2000).live()).toHaveLength(2001);
  });

  test('fibers with 28 KiB of stack get their lines', (context) => {
    const { all } = givenLayer(context, build).record('fibers', 4);
    expect(all('allocated')).toHaveLength(32);
    expectOwnLines(all('allocated'));
  });
}
