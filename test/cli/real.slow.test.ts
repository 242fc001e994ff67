import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openTrace, summarizeTrace, verifyTrace } from '../../replay/index.js';
import { needProgram, needShared } from '../needs.js';
import { driverEnvironment } from '../vulkan/drivers.js';
import { givenTerminal, jsonOf, noDriver } from './run.js';

const game = 'supertuxkart-lighthouse.mem.jsonl.gz';
const figures = ['frames', 'allocations', 'deviceAllocations', 'peakDeviceBytes', 'peakLiveBytes', 'liveBytes'];
const expectationsIn = (folder) => JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8'));

test.for(['captures', 'vma-json', 'lifetimes'])('replay gives the expected figures of the real %s', (kind, context) => {
  const folder = needShared(context, `real/${kind}`);
  if (kind === 'captures') needProgram(context, 'gfxrecon-convert');
  const { json } = givenTerminal(noDriver);
  const expectations = Object.entries(expectationsIn(folder));
  expect(expectations.length).toBeGreaterThan(4);
  for (const [name, expected] of expectations) {
    const known = Object.entries(expected).filter(([key]) => figures.includes(key));
    const atExit = expected.aliveAtExit && {
      deviceBytes: expected.aliveAtExit.memoryBytes,
      liveAllocations: expected.aliveAtExit.buffers + expected.aliveAtExit.images,
    };
    const all = { ...Object.fromEntries(known), ...atExit, failures: 0, truncated: false };
    expect(json('replay', join(folder, name)), name).toMatchObject(all);
  }
});

test("the game's capture runs on a real driver in silence, and that run replays and verifies with none", (context) => {
  const capture = needShared(context, `real/captures/${game}`);
  const { json, runWith } = givenTerminal(driverEnvironment(context));
  const run = json('replay', capture, '--device', 'vulkan', '--validation', '-o', 'run.vkl');
  expect(run).toMatchObject({ mode: 'rerun', allocations: 892, frames: 32, failures: 0, validationMessages: [] });
  expect(run.device).toMatch(/llvmpipe/);
  // Any resource that the driver did not really make would add a note.
  expect(run.notes.join('\n')).not.toMatch(/stood in|left out/);
  const again = jsonOf(runWith(noDriver, 'replay', 'run.vkl', '--verify', '--json'));
  expect(again).toMatchObject({ stateHash: run.stateHash, verification: { outcome: 'verified', events: run.events } });
  expect(runWith(noDriver, 'replay', capture, '--device', 'vulkan').status).toBe(2);
});

const others = ['ffmpeg', 'glmark2-zink', 'mpv-libplacebo', 'vkcube-pageguard-aligned', 'vkcube-trimmed-frames5-8'];
test.for(others)('so does the capture of %s', (name, context) => {
  const capture = needShared(context, `real/captures/${name}.mem.jsonl.gz`);
  const { json, path } = givenTerminal(driverEnvironment(context));
  const run = json('replay', capture, '--device', 'vulkan', '--validation', '-o', 'run.vkl');
  expect(run).toMatchObject({ failures: 0, validationMessages: [] });
  expect(run.allocations).toBeGreaterThan(4);
  const trace = openTrace(path('run.vkl'));
  context.onTestFinished(() => trace.close());
  expect(summarizeTrace(trace).stateHash).toBe(run.stateHash);
  expect(verifyTrace(trace)).toEqual({ outcome: 'verified', events: run.events });
});

test("a dump made at one of the capture's call indices has the ranges of the game's own", (context) => {
  const folder = needShared(context, 'real/captures');
  const own = needShared(context, 'real/vma-json/vma3-supertuxkart-lighthouse.json');
  const { json, path } = givenTerminal();
  const [call] = expectationsIn(folder)[game].callIndicesThatEqualTheVmaDump;
  json('convert', join(folder, game), 'dump.json', '--at', `call:${call}`);
  // A capture cannot tell dedicated memory from a block that one resource fills.
  const asBlock = ({ Size }) => ({ TotalBytes: Size, Suballocations: [{ Offset: 0, Size }] });
  const rangesOf = (file) =>
    Object.values(JSON.parse(readFileSync(file, 'utf8')).DefaultPools)
      .flatMap((pool) => [...Object.values(pool.Blocks), ...pool.DedicatedAllocations.map(asBlock)])
      .flatMap((block) => block.Suballocations.map(({ Offset, Size }) => `${block.TotalBytes} ${Offset} ${Size}`))
      .sort();
  expect(rangesOf(own).length).toBeGreaterThan(257);
  expect(rangesOf(path('dump.json'))).toEqual(rangesOf(own));
});

test('imported memory is shown apart, and estimates are marked', (context) => {
  const { run } = givenTerminal();
  expect(run('replay', needShared(context, 'real/captures/ffmpeg.mem.jsonl.gz')).stdout).toMatch(
    /imported +180 blocks/,
  );
  const { stdout } = run('replay', needShared(context, 'real/vma-csv/inexor-gtx660m-v1.8.csv'));
  expect(stdout).toMatch(/2 allocations never freed, ~3\.7 MiB/);
  expect(stdout).toMatch(/Sizes marked ~ rest on estimates/);
});

test('a device report serves as --device', (context) => {
  const report = needShared(context, 'real/device-reports/text-1.2.131-rtx2080ti.txt');
  const run = givenTerminal().json('replay', needShared(context, `real/captures/${game}`), '--device', report);
  expect(run.device).toMatch(/2080 Ti/);
  expect(run.notes.join('\n')).toMatch(/inferred[\s\S]*carried over/);
});
