import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  encodeTrace,
  explainTrace,
  findLeaks,
  openBytes,
  recordFlightToBytes,
  shrinkTrace,
  summarizeTrace,
  verifyTrace,
  walkTrace,
} from '../../../replay/browser.js';
import { openTrace } from '../../../replay/import/open-file.js';
import { givenTerminal } from '../../cli/run.js';
import { needShared, root } from '../../needs.js';
import { hostileName, KiB, MiB, times, traceOf, troubles, vmaFailure } from '../troubles.js';

const reopened = (trace) => openBytes(encodeTrace(trace));

function churn({ allocator, take }, count) {
  const live = times(50, (index) => take((1 + index) * KiB, { name: 'noise' }));
  for (let index = 0; index < count; index++) {
    if (index % 100 === 0) allocator.setCurrentFrameIndex(index / 100);
    allocator.freeMemory(live[(index * 7) % 50]);
    live[(index * 7) % 50] = take((1 + (index % 31)) * KiB, { name: 'noise' });
  }
}

function poolFailure(tools, name = 'needed') {
  const pool = tools.allocator.createPool({ memoryTypeIndex: 0, blockSize: 16 * MiB, maxBlockCount: 1, name });
  for (const size of [7 * MiB, KiB, 7 * MiB, 7 * MiB]) {
    churn(tools, 100);
    tools.take(size, { pool, name });
  }
}

/** A trace whose last allocation was recorded higher in its hole than the allocator puts it. */
function diverging() {
  const trace = traceOf((tools) => {
    churn(tools, 500);
    tools.take(MiB / 2, { name: hostileName });
    tools.take(256);
  });
  const lines = new TextDecoder()
    .decode(encodeTrace(trace, { format: 'text' }))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const index = lines.findIndex(({ name }) => name === hostileName);
  lines[index].offset += 256;
  return openBytes(
    new TextEncoder().encode(
      lines
        .slice(0, index + 1)
        .map((line) => `${JSON.stringify(line)}\n`)
        .join(''),
    ),
  );
}

describe('a failure', () => {
  test.for(Object.entries(troubles))('stays the same: %s', async ([, [verdict, make]]) => {
    const { code, request } = explainTrace(make());
    const shrunk = reopened((await shrinkTrace(make())).trace);
    const after = explainTrace(shrunk);
    expect([after.verdict, after.code, after.request?.size, after.failures]).toEqual([verdict, code, request?.size, 1]);
    expect(verifyTrace(shrunk).outcome).toBe('verified');
  });

  test('comes down to the few calls that it needs', async () => {
    const result = await shrinkTrace(traceOf(poolFailure));
    expect(result).toMatchObject({ goal: 'failure', calls: 4, startAllocations: 0, minimal: true });
    expect(result.eventsBefore).toBeGreaterThan(800);
    expect((await shrinkTrace(troubles['a double free'][1]())).calls).toBe(3);
  });

  test('keeps the many live allocations that it needs, as a loop in the test', async () => {
    const trace = traceOf((tools) => {
      const pool = tools.allocator.createPool({ memoryTypeIndex: 0, blockSize: 600 * KiB, maxBlockCount: 1 });
      churn(tools, 500);
      for (;;) tools.take(KiB, { pool });
    });
    const { calls, test: source } = await shrinkTrace(trace);
    expect(calls).toBe(602);
    expect(source).toContain('for (let count = 0; count < 600; count++)');
  });

  test('in a flight recording becomes calls from nothing', async () => {
    const program = (tools) => {
      tools.take(50 * MiB, { name: 'old' });
      churn(tools, 6000);
      tools.take(20 * MiB);
    };
    const trace = traceOf(program, { recorder: (subject) => recordFlightToBytes(subject, { windowBytes: 64 * KiB }) });
    expect(trace.header.skippedEvents).toBeGreaterThan(0);
    expect(await shrinkTrace(trace)).toMatchObject({ calls: 2, startAllocations: 0 });
  });

  test("that only another allocator's layout gives starts from that layout", async () => {
    const result = await shrinkTrace(vmaFailure(64 * MiB));
    expect(result).toMatchObject({ calls: 1, startAllocations: 1 });
    expect(explainTrace(reopened(result.trace))).toMatchObject({
      verdict: 'fragmented',
      holders: [{ label: 'in the way' }],
    });
  });

  test('must be there', async () => {
    const trace = traceOf(({ take }) => take(KiB));
    await expect(shrinkTrace(trace)).rejects.toThrow('no call in the trace fails, and it verifies');
    await expect(shrinkTrace(trace, { at: 2 })).rejects.toThrow('Event 2 is allocated, not a failed call');
    await expect(shrinkTrace(trace, { fails: () => false })).rejects.toThrow('passes on the whole trace');
  });
});

test('a divergence keeps both the recorded and the decided place', async () => {
  const before = verifyTrace(diverging()).divergence;
  const result = await shrinkTrace(diverging(), { verify: true });
  expect(result).toMatchObject({ goal: 'divergence', calls: 1 });
  expect(result.startAllocations).toBeLessThan(4);
  const { recorded, decided } = verifyTrace(reopened(result.trace)).divergence;
  expect([recorded.offset, decided.offset]).toEqual([before.recorded.offset, before.decided.offset]);
});

describe("a check of the user's own", () => {
  test("cuts Inexor's recording down to one leak", async (context) => {
    const trace = openTrace(needShared(context, 'real/vma-csv/inexor-gtx660m-v1.8.csv'));
    const fails = (candidate) => findLeaks(candidate).leaked.some(({ label }) => label === 'Depth buffer image.');
    expect(await shrinkTrace(trace, { fails })).toMatchObject({ goal: 'check', calls: 2 });
  });

  test('must give the same answer twice', async () => {
    let runs = 0;
    const trace = traceOf(({ take }) => take(KiB));
    await expect(shrinkTrace(trace, { fails: () => ++runs <= 3 })).rejects.toThrow('does not always give the same');
  });

  test('works on a capture, and keeps its start where the recorded placements matter', async (context) => {
    const trace = openTrace(needShared(context, 'real/captures/mpv-libplacebo.mem.jsonl.gz'));
    const isLarge = (candidate) => summarizeTrace(candidate).peakLiveBytes > 2 * MiB;
    expect((await shrinkTrace(trace, { fails: isLarge })).calls).toBeLessThan(4);
    const fails = (candidate) => candidate.header.origin === 'gfxreconstruct' && walkTrace(candidate).events >= 9;
    expect(await shrinkTrace(trace, { fails })).toMatchObject({ events: 9, minimal: false });
  });
});

describe('the command', () => {
  const check = `
    const text = require('node:fs').readFileSync(process.argv[2], 'utf8');
    process.exit(process.argv[3] !== '; $HOME *' ? 9 : text.includes('"culprit"') ? 3 : text.includes('noise') ? 1 : 0);`;

  test('writes tests that pass, in which names stay text', () => {
    const { folder, path, save, run, json } = givenTerminal();
    mkdirSync(path('node_modules'));
    symlinkSync(root, path('node_modules/vkledger'));
    symlinkSync(join(root, 'node_modules/vitest'), path('node_modules/vitest'));
    writeFileSync(path('check.cjs'), check);
    save(
      'pool.vkl',
      traceOf((tools) => poolFailure(tools, hostileName)),
    );
    save('diverging.vkl', diverging());
    save('foreign.vkl', vmaFailure(64 * MiB));
    save(
      'own.vkl',
      traceOf(({ take }) => ['noise', 'culprit', 'noise'].map((name) => take(KiB, { name }))),
    );
    expect(json('shrink', 'pool.vkl')).toMatchObject({
      calls: 4,
      output: 'pool.shrunk.vkl',
      test: 'pool.shrunk.test.mjs',
    });
    expect(json('shrink', 'diverging.vkl').goal).toBe('divergence');
    expect(json('shrink', 'foreign.vkl').calls).toBe(1);
    const own = run('shrink', 'own.vkl', '-o', 'a b.jsonl', '--', process.execPath, 'check.cjs', '{}', '; $HOME *');
    expect(own.stdout, own.stderr).toMatch(/to 1 call: .* exits with 3/);
    expect(readFileSync(path('a b.jsonl'), 'utf8')).not.toContain('noise');

    const vitest = [
      join(root, 'node_modules/vitest/vitest.mjs'),
      'run',
      '--reporter=json',
      '--no-isolate',
      '--maxWorkers=1',
    ];
    const { stdout, stderr } = spawnSync(process.execPath, vitest, { cwd: folder, encoding: 'utf8' });
    expect(JSON.parse(stdout), stderr).toMatchObject({ success: true, numPassedTests: 4 });
  });

  test('refuses what it cannot do, and leaves no file behind', () => {
    const { folder, path, save, refusal } = givenTerminal();
    save('game.vkl', troubles.neverAllocate[1]());
    writeFileSync(path('mine.test.mjs'), 'my own test');
    expect(refusal('shrink', 'game.vkl', '-o', 'game.vkl')).toContain('would replace the input');
    expect(refusal('shrink', 'game.vkl', '-o', 'mine.vkl')).toContain('shrink did not write it');
    expect(refusal('shrink', 'game.vkl', '--', 'no such program')).toContain('No shell is used');
    expect(refusal('shrink', 'game.vkl', '--', process.execPath, '-e', '0')).toContain('succeeds on the whole trace');
    expect(readdirSync(folder).sort()).toEqual(['game.vkl', 'mine.test.mjs']);
  });
});
