import { linkSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { traceOfEvents } from '../../replay/index.js';
import { buf, givenAllocator, gpu, inType, MiB, replayed, times } from '../given.js';
import { givenTerminal, jsonOf } from './run.js';

/** A terminal with `game.vkl`: four allocations of 4 MiB, a frame, and one of them freed. */
function givenGame() {
  const { allocator, trace, hash } = givenAllocator();
  const made = times(4, (index) => allocator.allocateMemory(buf(4 * MiB), { ...inType(0), name: `mesh ${index}` }));
  const fullHash = hash();
  allocator.setCurrentFrameIndex(1);
  allocator.freeMemory(made[0]);
  const terminal = givenTerminal();
  terminal.save('game.vkl', trace());
  return { ...terminal, trace: trace(), hash: hash(), fullHash };
}

test('replay gives the promised keys, at the end and at a moment', () => {
  const { json, hash, fullHash, trace } = givenGame();
  const { events, ledger } = replayed(trace);
  expect(json('replay', 'game.vkl')).toMatchObject({
    events: events.length,
    frames: 1,
    allocations: 4,
    deviceAllocations: ledger.blocks().length,
    peakDeviceBytes: ledger.totals().blockBytes,
    peakLiveBytes: 16 * MiB,
    liveAllocations: 3,
    liveBytes: 12 * MiB,
    failures: 0,
    truncated: false,
    stateHash: hash,
  });
  const stopped = json('replay', 'game.vkl', '--until', String(events.length - 2));
  expect(stopped).toMatchObject({ stateHash: fullHash, liveAllocations: 4, stopped: true });
});

test('failed calls and an early end are reported, with status 0', () => {
  const { run, writeLines } = givenTerminal();
  writeLines('crash.jsonl', [
    { type: 'trace', expectEnd: true, origin: 'vma', device: 'mali-g72' },
    { type: 'allocation-failed', size: 8 * MiB, name: 'sky' },
    { type: 'driver-call', call: 'allocateMemory' },
  ]);
  const { status, stdout } = run('replay', 'crash.jsonl');
  expect(status).toBe(0);
  expect(stdout).toMatch(
    /failures +1; first: allocateMemory "sky" \(8\.0 MiB\), OUT_OF_DEVICE_MEMORY at event 1 \(line 2\)/,
  );
  expect(stdout).toMatch(/truncated[\s\S]*inside the driver's allocateMemory/);
  expect(run('replay', 'crash.jsonl', '--verify')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/Another allocator/),
  });
});

test('--verify names the first difference, even one that no state can follow', () => {
  const { run, save, trace, refusal } = givenGame();
  const { events } = replayed(trace);
  const index = events.findIndex((event) => event.allocation === 2);
  const tampered = events.with(index, { ...events[index], offset: 0 });
  save('bad.vkl', traceOfEvents(trace.header, tampered));
  save('old.vkl', traceOfEvents({ ...trace.header, policy: trace.header.policy + 1 }, tampered));
  const { verification } = jsonOf(run('replay', 'bad.vkl', '--verify', '--json'), 1);
  expect(verification).toMatchObject({ outcome: 'diverged', divergence: { event: index + 1, fields: ['offset'] } });
  const { status, stdout } = run('replay', 'old.vkl', '--verify');
  expect(status).toBe(0);
  expect(stdout).toMatch(/no bug\n +recorded +offset 0\n +decided +offset 4194304/);
  expect(refusal('replay', 'bad.vkl')).toMatch(new RegExp(`bad\\.vkl: Event ${index + 1} `));
});

test('a run with other settings is recorded, and verifies', () => {
  const { json, path } = givenGame();
  writeFileSync(path('gpu.json'), JSON.stringify({ ...gpu(), name: 'Mine' }));
  const settings = ['--device', 'gpu.json', '--heap-limit', '0=9MiB', '--block-size', '8M', '--strategy', 'min-offset'];
  const run = json('replay', 'game.vkl', ...settings, '-o', 'small.jsonl');
  expect(run).toMatchObject({ device: 'Mine', allocations: 2, failures: 2, firstFailure: { name: 'mesh 2' } });
  expect(readFileSync(path('small.jsonl'), 'utf8')).toMatch(/"preferredLargeHeapBlockSize":8388608[\s\S]*min-offset/);
  expect(json('replay', 'small.jsonl', '--verify').stateHash).toBe(run.stateHash);
});

test('a bad device report is blamed, and not the trace', () => {
  const { refusal, path } = givenGame();
  writeFileSync(path('gpu.txt'), 'hello');
  expect(refusal('replay', 'game.vkl', '--device', 'gpu.txt')).toMatch(/^vkledger: gpu\.txt: No GPU/);
});

test('--until with another device cuts the requests, not the new run', () => {
  const run = givenGame().json('replay', 'game.vkl', '--device', 'mali-g72', '--until', 'frame:1');
  expect(run).toMatchObject({ liveAllocations: 4, frames: 1 });
});

test('an output never replaces an input, under any name', () => {
  const { refusal, path } = givenGame();
  const before = readFileSync(path('game.vkl'));
  linkSync(path('game.vkl'), path('link.vkl'));
  expect(refusal('replay', 'game.vkl', '--device', 'mali-g72', '-o', './game.vkl')).toMatch(/would replace the input/);
  expect(refusal('convert', 'game.vkl', 'link.vkl')).toMatch(/would replace the input/);
  expect(readFileSync(path('game.vkl'))).toEqual(before);
});

test('a failure half-way leaves the earlier output as it was', () => {
  const { refusal, path, folder, writeLines } = givenTerminal();
  writeLines('bad.jsonl', [
    { type: 'trace', device: 'mali-g72' },
    { type: 'block-allocated', block: 1, memoryType: 0, size: MiB },
    { type: 'freed', allocation: 7 },
  ]);
  writeFileSync(path('out.vkl'), 'earlier');
  expect(refusal('replay', 'bad.jsonl', '-o', 'out.vkl')).toMatch(/Event 2 \(line 3\)/);
  expect(readFileSync(path('out.vkl'), 'utf8')).toBe('earlier');
  expect(readdirSync(folder).sort()).toEqual(['bad.jsonl', 'out.vkl']);
});

test('convert goes to text and back without loss, and strips names from every format', () => {
  const { json, path, hash, refusal } = givenGame();
  expect(json('convert', 'game.vkl', 'game.jsonl').format).toBe('text');
  expect(json('convert', 'game.jsonl', 'back', '--format', 'binary').format).toBe('binary');
  expect(json('replay', 'back').stateHash).toBe(hash);
  expect(readFileSync(path('game.jsonl'), 'utf8')).toContain('mesh 1');
  for (const [name, format] of Object.entries({
    'a.jsonl': 'text',
    'a.json': 'vma-json',
    'a.perfetto.json': 'perfetto',
  })) {
    expect(json('convert', 'game.vkl', name, '--strip', '--at', 'peak').format).toBe(format);
    expect(readFileSync(path(name), 'utf8')).toContain('4194304');
    expect(readFileSync(path(name), 'utf8')).not.toContain('mesh');
  }
  expect(refusal('convert', 'game.vkl', 'game.xyz')).toMatch(/tells no format/);
  expect(refusal('convert', 'game.vkl', 'cut.vkl', '--at', '99')).toMatch(/There is no event 99/);
});

test('diff exits 1 only past its threshold', () => {
  const { run, save } = givenGame();
  const { allocator, trace } = givenAllocator();
  times(5, (index) => allocator.allocateMemory(buf(4 * MiB), { ...inType(0), name: `mesh ${index}` }));
  save('more.vkl', trace());
  const over = run('diff', 'game.vkl', 'more.vkl', '--threshold', '24%');
  expect(over.status).toBe(1);
  expect(over.stdout).toMatch(/mesh # +\+4\.0 MiB +16\.0 MiB +20\.0 MiB +\+1\n[\s\S]*OVER the threshold/);
  expect(jsonOf(run('diff', 'game.vkl', 'more.vkl', '--threshold', '4MiB', '--json')).exceeded).toBe(false);
  expect(run('diff', 'game.vkl', '--from', 'start', '--device-threshold', '0').status).toBe(1);
});

test('compare prints a row for each combination, and the first failure', () => {
  const settings = ['--device', 'recorded,mali-g72', '--block-size', '4M,8M', '--heap-limit', '0=9M'];
  const { stdout } = givenGame().run('compare', 'game.vkl', ...settings);
  expect(stdout.match(/^.*MiB +FAILS/gm)).toHaveLength(4);
  expect(stdout).toMatch(/^mali-g72 8MiB: 2 failures; first: allocateMemory "mesh 2"/m);
});
