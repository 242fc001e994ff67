import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  explainTrace,
  formatExplanation,
  recordFlightToBytes,
  summarizeTrace,
  traceOfEvents,
} from '../../../replay/browser.js';
import { openTrace } from '../../../replay/import/open-file.js';
import { givenTerminal } from '../../cli/run.js';
import { needShared } from '../../needs.js';
import { gpu, hostileName, KiB, MiB, times, traceOf, troubles, vmaFailure } from '../troubles.js';

const explained = (name) => explainTrace(troubles[name][1]());
const helping = ({ remedies }) => remedies.filter(({ helps }) => helps).map(({ text }) => text);

describe('the verdict', () => {
  test.for(Object.entries(troubles))('on %s', ([, [verdict, make]]) => {
    const explanation = explainTrace(make());
    expect(explanation.verdict).toBe(verdict);
    expect(JSON.parse(JSON.stringify(explanation))).toEqual(explanation);
    expect(formatExplanation(explanation).join('\n')).not.toMatch(/undefined|NaN|Infinity/);
  });

  test('comes with the request, each memory type and the holders', () => {
    expect(explained('a heap that the driver says is full')).toMatchObject({
      subject: 'failure',
      answer: 'Really full: heap 0 has 64.0 MiB live of its 64.0 MiB, and 1.0 MiB for "texture 60" does not fit.',
      request: { size: MiB, name: 'texture 60' },
      memoryTypes: [
        { memoryType: 0, outcome: 'refused', reason: 'driver' },
        { memoryType: 1, outcome: 'unsuitable', text: "not in the resource's memoryTypeBits" },
      ],
      holders: [
        { label: 'texture #', count: 60, bytes: 60 * MiB },
        { label: 'terrain', count: 1, bytes: 4 * MiB },
      ],
    });
  });

  test("names only a pool's own holders, and those of every heap that was tried", () => {
    expect(explained('a full pool').holders.map(({ label }) => label)).toEqual(['chunk']);
    const overflow = explainTrace(
      traceOf(({ allocator, take }) => {
        take(64 * MiB, { name: 'world' });
        for (;;) allocator.createBuffer({ size: 32 * MiB, usage: 0x80 }, { name: 'spilled' });
      }),
    );
    expect(overflow.answer).toContain('Falling back to heap 1 failed too.');
    expect(overflow.holders.map(({ label }) => label)).toEqual(['spilled', 'world']);
  });

  test("is worked out for another allocator's failure, which tells no reasons", () => {
    expect(explainTrace(vmaFailure(64 * MiB))).toMatchObject({ verdict: 'fragmented', position: 5 });
    expect(explainTrace(vmaFailure(1024 * MiB)).verdict).toBe('driver');
  });

  test('holds in a flight recording, whose allocations are older than it', () => {
    const trace = traceOf(
      ({ allocator, take }) => {
        take(60 * MiB, { name: 'world' });
        times(6000, () => allocator.freeMemory(take(KiB)));
        take(8 * MiB);
      },
      { recorder: (allocator) => recordFlightToBytes(allocator, { windowBytes: 64 * KiB }) },
    );
    expect(trace.header.skippedEvents).toBeGreaterThan(0);
    const text = formatExplanation(explainTrace(trace)).join('\n');
    expect(text).toMatch(/^Really full/);
    expect(text).toContain('1 × "world", made before the trace');
  });
});

describe('what would have helped', () => {
  test.for([
    ['a full pool', 'a maxBlockCount of 3 for pool "streaming"'],
    ["a request larger than a pool's blocks", 'a blockSize of 17.0 MiB for pool "streaming"'],
    ["a heap that another pool's empty blocks fill", 'no minBlockCount for pool "spare"'],
    ['a heap at its limit', 'a limit of 65.0 MiB for heap 0'],
    ['a budget that drops', 'dropping withinBudget'],
    ['neverAllocate', 'dropping neverAllocate'],
    ['a fragmented pool', 'freeing the oldest 3 of 8 × "tile" (3.0 MiB)'],
    ['a full virtual block', 'growing the block by 100 B, to 1100'],
  ])('%s: %s', ([name, text]) => {
    expect(helping(explained(name))).toContain(text);
  });

  test('a defragmentation does for the program just what was promised', () => {
    const remedies = explained('a fragmented heap at its limit').remedies.filter(({ algorithm }) => algorithm);
    expect(remedies.map(({ algorithm }) => algorithm)).toEqual(['fast', 'balanced', 'full', 'extensive']);
    for (const { algorithm, helps, bytesMoved } of remedies) {
      let moved: number | undefined;
      const trace = traceOf(
        ({ allocator, take }) => {
          allocator.freeMemoryPages(times(64, () => take(MiB)).filter((_, index) => index % 2 === 0));
          const context = allocator.beginDefragmentation({ algorithm });
          for (let moves = [null]; moves.length > 0; allocator.endDefragmentationPass(context, moves)) {
            moves = allocator.beginDefragmentationPass(context);
          }
          moved = allocator.endDefragmentation(context).bytesMoved;
          take(6 * MiB);
        },
        { profile: gpu(4096 * MiB), heapSizeLimits: [64 * MiB] },
      );
      expect({ helps, bytesMoved }).toEqual({ helps: summarizeTrace(trace).failures === 0, bytesMoved: moved });
    }
  });

  test('smaller blocks help where a few survivors pin large ones', () => {
    const program = ({ allocator, take }) => {
      allocator.freeMemoryPages(times(2000, () => take(MiB)).filter((_, index) => index % 50 !== 0));
      take(1200 * MiB);
    };
    const profile = gpu(2048 * MiB);
    const remedy = explainTrace(traceOf(program, { profile })).remedies.find(({ kind }) => kind === 'block-size');
    expect(remedy).toMatchObject({ helps: true, text: 'a preferredLargeHeapBlockSize of 8.0 MiB from the start' });
    expect(summarizeTrace(traceOf(program, { profile, preferredLargeHeapBlockSize: 8 * MiB })).failures).toBe(0);
  });

  test('what does not help is not advised', () => {
    const { remedies } = explained('a pool whose free bytes no packing could use');
    expect(remedies.filter(({ kind }) => kind === 'defragment').map(({ helps }) => helps)).toEqual(
      times(4, () => false),
    );
    expect(helping(explained('too many blocks'))).toEqual(['freeing the oldest of 8 × "tiny" (1.0 KiB)']);
  });

  test('is tried in the middle of a defragmentation pass too', () => {
    const trace = traceOf(({ allocator, take }) => {
      allocator.freeMemoryPages(times(64, () => take(MiB)).filter((_, index) => index % 2 === 0));
      allocator.beginDefragmentationPass(allocator.beginDefragmentation({ maxAllocationsPerPass: 2 }));
      take(12 * MiB);
    });
    const explanation = explainTrace(trace);
    expect(explanation.holders).toMatchObject([{ count: 32 }]);
    expect(helping(explanation).join()).toContain('a full defragmentation');
  });
});

describe('other moments', () => {
  const spilling = () =>
    traceOf(({ allocator }) => {
      const make = (size, name) => allocator.createBuffer({ size, usage: 0x80 }, { name }).allocation;
      const all = [make(KiB, 'first'), make(2 * KiB, 'second'), make(49 * MiB, 'large'), make(16 * MiB, 'late')];
      allocator.freeMemoryPages(all);
    });

  test("a misused allocation's past", () => {
    expect(explained('a double free')).toMatchObject({
      subject: 'error',
      answer: 'Misuse of freeMemory: allocation 2 is already freed.',
      history: ['event 3: made by allocateMemory, 1.0 KiB for "mesh 1"', 'event 5: freed'],
    });
  });

  test('with no failure, the peak and what spilled', () => {
    const { subject, answer, event, holders } = explainTrace(spilling());
    expect({ subject, event }).toEqual({ subject: 'peak', event: summarizeTrace(spilling()).peakEvent });
    expect(answer).toContain('16.0 MiB in 1 allocation spilled');
    expect(holders.map(({ label }) => label)).toEqual(['large', 'late', 'second', 'first']);
  });

  test('why a call went where it did, where a step stands for its call', () => {
    const at = (event) => explainTrace(spilling(), { at: event });
    expect(at(1)).toMatchObject({ subject: 'placement', event: 2 });
    expect(at(2).answer).toContain('a new block of 1.0 MiB, because there was none yet');
    expect(at(3).answer).toContain('into a hole of 1023.0 KiB, at offset 1024 of block 1');
    expect(at(4).answer).toContain('memory of its own, because it is more than half of the largest block size');
    expect(at(6).answer).toContain('That is a fallback: type 0');
    expect(at(6).memoryTypes).toMatchObject([{ outcome: 'refused', reason: 'driver' }, { outcome: 'chosen' }]);
    expect(at(0)).toMatchObject({ subject: 'moment', holders: [] });
    expect(at('end')).toMatchObject({ subject: 'moment', holders: [] });
    expect(() => at(999)).toThrow(/There is no event 999/);
    expect(() => at(-1)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  });

  test('a harmless first failure points on to the one that ran out of memory', () => {
    const trace = traceOf(({ allocator, take }) => {
      expect(() => allocator.freeMemory(7)).toThrow();
      take(65 * MiB);
    });
    expect(explainTrace(trace).notes).toEqual([
      'This is the first of 2 failed calls. Memory first ran out at event 2.',
    ]);
  });

  test('an empty trace', () => {
    const explanation = explainTrace(traceOfEvents({ origin: 'vkledger', setup: { device: gpu() } }, []));
    expect(explanation).toMatchObject({ subject: 'peak', event: 0, holders: [], remedies: [] });
  });

  test('many names are told by their starts', () => {
    const words = times(40, (index) => String.fromCharCode(97 + (index % 26)).repeat(1 + Math.floor(index / 26)));
    const trace = traceOf(({ take }) =>
      words.map((word, index) => take(KiB, { name: `${index < 30 ? 'city' : 'ui'}/${word}` })),
    );
    expect(explainTrace(trace).holders).toMatchObject([
      { label: 'city/*', count: 30 },
      { label: 'ui/*', count: 10 },
    ]);
  });
});

describe('files of other tools', () => {
  const explainShared = (context, path, options = {}) =>
    explainTrace(openTrace(join(needShared(context, 'real'), path)), options);

  test('a dump shows what a defragmentation would gain, and without a map only a bound', (context) => {
    const mapped = explainShared(context, 'vma-json/vma3-supertuxkart-lighthouse.json');
    const [{ blockBytes, liveBytes }] = mapped.heaps;
    const { bytesFreed } = mapped.remedies.find(({ algorithm }) => algorithm === 'full');
    expect(bytesFreed).toBeGreaterThan(32 * MiB);
    expect(bytesFreed).toBeLessThanOrEqual(blockBytes - liveBytes);
    const totals = explainShared(context, 'vma-json/vma3-supertuxkart-lighthouse-nodetail.json');
    expect(totals).toMatchObject({
      subject: 'snapshot',
      remedies: [],
      holders: [],
      heaps: [{ blockBytes, liveBytes }],
    });
    expect(totals.answer).toContain('at most the other 41.7 MiB');
  });

  test.for(['captures/mpv-libplacebo.mem.jsonl.gz', 'vma-csv/inexor-gtx660m-v1.8.csv', 'lifetimes/A.1048576.csv'])(
    'the peak and early events of %s',
    (path, context) => {
      expect(explainShared(context, path).subject).toBe('peak');
      const answers = times(8, (at) => explainShared(context, path, { at: at + 1 }).answer);
      expect(answers.join()).toContain(' went to ');
      expect(answers.join()).not.toMatch(/undefined|NaN/);
    },
  );
});

test('the command prints the answer first, and no name acts on the terminal', () => {
  const { save, run, json, refusal } = givenTerminal();
  save(
    'game.vkl',
    traceOf(({ take }) => times(3, () => take(30 * MiB, { name: hostileName }))),
  );
  const { status, stdout } = run('explain', 'game.vkl');
  expect(status).toBe(0);
  expect(stdout).toMatch(/^Really full/);
  expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
  expect(json('explain', 'game.vkl').holders[0].label).toBe(hostileName);
  expect(refusal('explain', 'game.vkl', '--at', '99')).toContain('There is no event 99');
});
