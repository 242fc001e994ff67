import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { jsonOf } from '../../cli/run.js';
import { cli, needProgram } from '../../needs.js';
import { functionsOf, givenGame, lineOf } from './support.js';

const options = { timeout: 180_000 };
const jobs = ['--jobs', '2'];

test(
  'a careful program has no findings, whatever it always leaks, and its loop costs a few runs',
  options,
  (context) => {
    const { sweep, path } = givenGame(context);
    const report = sweep(0, [...jobs, '--seed', '1', '--mixes', '10'], 'meshes', 'forget');
    expect(report).toMatchObject({ runs: 1 + 8 * 3 + 4 * 2 + 10, calls: 2404, sites: 12, findings: [], notes: [] });
    expect(existsSync(path('sweep-findings'))).toBe(false);
  },
);

test('a crash after the fallback needs a lasting fault, and is told from another crash', options, (context) => {
  const { findings } = givenGame(context).sweep(1, jobs, 'font', 'crash', 'sky', 'fallback');
  expect(findings).toMatchObject([
    { failedCalls: 1, crashStack: { 0: { line: lineOf('crashes') } } },
    {
      failedCalls: 2,
      crashStack: { 0: { line: lineOf('crashes after the fallback') } },
      stack: { 1: { function: 'load_sky' } },
    },
  ]);
});

test('a leak on an error path is found, but not in a run that never destroys its device', options, (context) => {
  const { sweep, run } = givenGame(context);
  const { findings } = sweep(1, jobs, 'meshes', 'leak');
  expect(findings).toMatchObject([{ outcome: 'leak', failedCalls: 1 }]);
  expect(findings[0].leaked.map(({ kind, count, stack }) => [kind, count, stack[1].line]).sort()).toEqual([
    ['buffer', 1, lineOf('leaks')],
    ['memory', 1, lineOf('leaks')],
  ]);
  expect(run('leaks', findings[0].trace)).toMatchObject({ status: 1, stdout: expect.stringContaining('load_mesh') });
  expect(sweep(0, jobs, 'meshes', 'leak', 'quit').notes).toEqual([
    expect.stringContaining('without destroying the device'),
  ]);
});

test(
  'what a program always leaks is no finding when its fallback makes it, and hides no other leak',
  options,
  (context) => {
    const { sweep } = givenGame(context);
    expect(sweep(0, jobs, 'keep')).toMatchObject({ runs: 9, notes: [] });
    expect(sweep(1, jobs, 'meshes', 'leak', 'keep').findings).toMatchObject([{ leaked: [{ count: 1 }, { count: 1 }] }]);
  },
);

test("a crash is found behind the program's own handler, and a signal that it survives is none", options, (context) => {
  const { sweep } = givenGame(context);
  const crash = { signal: 'SIGSEGV', runs: 8, crashStack: { 0: { line: lineOf('crashes') } } };
  expect(sweep(1, jobs, 'font', 'handler', 'crash').findings).toMatchObject([crash]);
  expect(sweep(0, jobs, 'font', 'handler')).toMatchObject({ runs: 9, notes: [] });
});

test("AddressSanitizer's report is a crash", options, (context) => {
  const { runWith, environment, path } = givenGame(context, '-fsanitize=address');
  // The driver leaks.
  const run = runWith(
    { ...environment, ASAN_OPTIONS: 'detect_leaks=0' },
    'sweep',
    '--json',
    '--shard',
    '1/2',
    '--',
    './game',
    'font',
    'crash',
  );
  const { findings } = jsonOf(run, 1);
  expect(findings).toMatchObject([{ outcome: 'crash', crashStack: { 0: { line: lineOf('crashes') } } }]);
  expect(readFileSync(path(findings[0].log), 'utf8')).toContain('AddressSanitizer: SEGV');
});

test('a failed assertion is quoted', options, (context) => {
  const { status, stdout } = givenGame(context).run('sweep', '--shard', '1/2', '--', './game', 'font', 'assert');
  expect([status, stdout]).toEqual([
    1,
    expect.stringMatching(/Crash \(SIGABRT\).*Printed last\n.*Assertion `made' failed/s),
  ]);
});

test("a wrapper's own leak is one finding for all its callers, and a caller's is another", options, (context) => {
  const { findings } = givenGame(context).sweep(1, jobs, 'font', 'meshes', 'lose', 'leak');
  expect(findings.map(({ leaked }) => leaked.map(({ kind }) => kind).sort())).toEqual([
    ['buffer'],
    ['buffer', 'memory'],
  ]);
});

test("a leak of a loop's earlier loads is found", options, (context) => {
  const { findings } = givenGame(context).sweep(1, jobs, 'meshes', 'partial');
  expect(findings).toMatchObject([{ outcome: 'leak', leaked: [{ count: 299 }, { count: 299 }] }]);
});

test.for(['wait', 'retry'])('a hang is one finding: %s', options, (fault, context) => {
  const { findings } = givenGame(context).sweep(1, ['--jobs', '4', '--timeout', '4'], 'sound', fault);
  expect(findings).toMatchObject([{ outcome: 'hang', runs: fault === 'wait' ? 8 : 4 }]);
  expect(functionsOf(findings[0].stack)).toContain('load_sound');
  if (fault === 'wait') expect(findings[0].hangStack[0]).toMatchObject({ line: lineOf('waits') });
});

test('a seed finds what takes two faults, and shrinks the mix to those', options, (context) => {
  const { sweep } = givenGame(context);
  const { findings } = sweep(1, [...jobs, '--seed', '1', '--mixes', '20'], 'extras', 'pair');
  expect(findings).toMatchObject([
    { outcome: 'crash', faults: 2, failedCalls: 2, crashStack: { 0: { line: lineOf('needs two faults') } } },
  ]);
});

test('shards share out the runs, through a launcher and on another GPU', options, (context) => {
  const { run } = givenGame(context);
  const launcher = ['sh', '-c', './game; ./game font crash; exit 0'];
  const reports = ['1/2', '2/2'].map((shard) =>
    jsonOf(run('sweep', '--json', '--shard', shard, '--device', 'mali-g72', '--', ...launcher), 1),
  );
  for (const { runs, findings } of reports) {
    expect(runs).toBe(5);
    expect(findings).toMatchObject([
      { runs: 4, trace: reports[0].findings[0].trace, command: expect.stringContaining('--device mali-g72') },
    ]);
  }
});

test('a clean run that goes wrong by the GPU or by its launcher says so', options, (context) => {
  const { refusal } = givenGame(context);
  expect(refusal('sweep', '--device', 'intel-uhd', '--', './game', 'font')).toContain('GPU refused a vkMapMemory');
  expect(refusal('sweep', '--', 'sh', '-c', '(sleep 100; ./game font) &')).toContain('ended without waiting');
});

test('a heap limit that has no effect is said', options, (context) => {
  const { notes } = givenGame(context).sweep(0, ['--heap-limit', '7=1MiB', '--shard', '1/2'], 'font');
  expect(notes).toEqual([expect.stringMatching(/^Not pretended: .*heap 7/)]);
});

test('an interrupted sweep reports what it has found', options, (context) => {
  const script = 'echo >> count; [ $(wc -l < count) = 4 ] && kill -INT $PPID && sleep 100; ./game font crash';
  const report = jsonOf(givenGame(context).run('sweep', '--json', '--', 'sh', '-c', script), 130);
  expect(report).toMatchObject({
    runs: 3,
    findings: [{ runs: 2 }],
    notes: [expect.stringMatching(/^6 of 8 .*interrupted/)],
  });
});

test('a child that dies unseen behind its launcher is no all-clear', options, (context) => {
  const { run } = givenGame(context);
  const report = jsonOf(run('sweep', '--json', '--', 'sh', '-c', './game font die || exit 1'), 2);
  expect(report).toMatchObject({ findings: [], notes: [expect.stringMatching(/^8 of 8 .*not seen to exit/)] });
});

test('runs that fail nothing are no all-clear', options, (context) => {
  const { run } = givenGame(context);
  const report = jsonOf(run('sweep', '--json', '--', 'sh', '-c', '[ -e once ] || ./game font crash; touch once'), 2);
  expect(report).toMatchObject({ findings: [], notes: [expect.stringMatching(/^8 of 8 .*tested nothing/)] });
});

test.for(['SIGINT', 'SIGTERM', 'SIGKILL'])('%s leaves no child behind', options, async (signal, context) => {
  const { folder, path, environment } = givenGame(context);
  mkdirSync(path('tmp'));
  // Only the sweep itself can find a process that has left its group.
  const daemon = signal === 'SIGKILL' ? '' : needProgram(context, 'setsid');
  const script = `if [ -e once ]; then ${daemon} sleep 100 & echo $$ $! >> pids; wait; fi; ./game font && touch once`;
  const env = { ...process.env, ...environment, TMPDIR: path('tmp') };
  const child = spawn(process.execPath, [cli, 'sweep', ...jobs, '--timeout', '100', '--', 'sh', '-c', script], {
    cwd: folder,
    env,
  });
  const pids = () => (existsSync(path('pids')) ? readFileSync(path('pids'), 'utf8').trim().split(/\s+/) : []);
  await expect.poll(pids, { timeout: 60_000 }).toHaveLength(4);
  child.kill(signal);
  expect(await once(child, 'exit')).toEqual(
    { SIGINT: [130, null], SIGTERM: [143, null], SIGKILL: [null, signal] }[signal],
  );
  const isAlive = (pid) => existsSync(`/proc/${pid}/exe`);
  await expect.poll(() => pids().filter(isAlive), { timeout: 10_000 }).toEqual([]);
  if (signal !== 'SIGKILL') expect(readdirSync(path('tmp'))).toEqual([]);
});
