// Advice is read back from its text, as a user would read it, and the program is run again with it.
import { expect, test } from 'vitest';
import {
  explainTrace,
  formatExplanation,
  openBytes,
  recordToBytes,
  summarizeTrace,
  traceOfEvents,
} from '../../../replay/browser.js';
import { dice } from '../leaks/programs.js';
import { gpu, KiB, MiB, times, traceOf, troubles } from '../troubles.js';

const helping = ({ remedies }) => remedies.filter(({ helps }) => helps);
const printed = (explanation, pattern) => pattern.exec(helping(explanation).map(({ text }) => text))?.[1];
const sizeOf = (text) => Math.round(Number.parseFloat(text) * { B: 1, KiB, MiB }[text.split(' ')[1]]);

/** Allocates and frees at random, and stops after `count` allocations. Gives how many it made. */
function churn(seed, count, largest, { allocator, take }, options = {}, progress = { made: 0 }) {
  const random = dice(seed);
  const held = [];
  while (progress.made < count) {
    if (random.unit() < 0.4 && held.length > 0)
      allocator.freeMemory(held.splice(random.between(0, held.length - 1), 1)[0]);
    held.push(take(random.between(1, largest), options));
    progress.made++;
  }
}

test.for(times(12, (index) => index + 1))('a limit works as it is printed, seed %i', (seed) => {
  const run = (limit, count, progress = undefined) =>
    traceOf((tools) => churn(seed, count, 9 * MiB, tools, {}, progress), {
      profile: gpu(4096 * MiB),
      heapSizeLimits: [limit],
    });
  const progress = { made: 0 };
  const limit = printed(explainTrace(run((50 + 7 * seed) * MiB + 12345, 999, progress)), /a limit of ([\d.]+ \w+)/);
  expect(summarizeTrace(run(sizeOf(limit), progress.made + 1))).toMatchObject({
    failures: 0,
    allocations: progress.made + 1,
  });
});

test.for([99_950_000, 1_048_577, 1_100_000, 70_000])('a blockSize for %i bytes works as it is printed', (size) => {
  const run = (blockSize) =>
    traceOf(({ allocator, take }) => take(size, { pool: allocator.createPool({ memoryTypeIndex: 0, blockSize }) }), {
      profile: gpu(4096 * MiB),
    });
  const blockSize = printed(explainTrace(run(64 * KiB)), /a blockSize of ([\d.]+ \w+)/);
  expect(summarizeTrace(run(sizeOf(blockSize))).failures).toBe(0);
});

test.for([1, 2, 3, 4])('a maxBlockCount works as it is printed, seed %i', (seed) => {
  const run = (maxBlockCount, count, progress = undefined) =>
    traceOf((tools) => {
      const pool = tools.allocator.createPool({ memoryTypeIndex: 0, blockSize: 4 * MiB, maxBlockCount });
      churn(seed, count, 2 * MiB, tools, { pool }, progress);
    });
  const progress = { made: 0 };
  const count = printed(explainTrace(run(3, 999, progress)), /a maxBlockCount of (\d+)/);
  expect(summarizeTrace(run(Number(count), progress.made + 1)).failures).toBe(0);
});

test('a smaller blockSize still takes what the pool holds, and works as it is printed', () => {
  const run = (blockSize) =>
    traceOf(({ allocator, take }) => {
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize });
      for (const size of [20, 19, 2]) take(size * MiB, { pool });
    });
  const blockSize = printed(explainTrace(run(40 * MiB)), /a blockSize of ([\d.]+ \w+)/);
  expect([blockSize, summarizeTrace(run(sizeOf(blockSize))).failures]).toEqual(['20.0 MiB', 0]);
});

test('a setting does not help if it grants a probe and makes an earlier call throw', () => {
  const run = (maxBlockCount) =>
    traceOf(({ allocator, take }) => {
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 16 * MiB, maxBlockCount });
      take(15 * MiB, { pool });
      allocator.tryAllocateMemory({ size: 8 * MiB, alignment: 256 }, { pool });
      allocator.freeMemory(take(40 * MiB));
      take(2 * MiB, { pool });
    });
  expect(summarizeTrace(run(2)).fatalFailure.size).toBe(40 * MiB);
  expect(printed(explainTrace(run(1)), /a maxBlockCount of (\d+)/)).toBeUndefined();
});

test('a setting that could not be tried from the start says so', () => {
  const recorder = (allocator) => {
    allocator.allocateMemory({ size: MiB, alignment: 1 });
    return recordToBytes(allocator);
  };
  const notesOf = (more) =>
    explainTrace(traceOf(({ take }) => take(40 * MiB), { heapSizeLimits: [8 * MiB], ...more })).notes.join();
  expect(notesOf({ recorder })).toContain('tried only on the state');
  expect(notesOf({})).not.toContain('tried only on the state');
});

test("a defragmentation names the pools to run it in, where they are not the request's own", () => {
  const run = (defragments) =>
    traceOf(({ allocator, take }) => {
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 8 * MiB, name: 'tiles' });
      allocator.freeMemoryPages(times(64, () => take(MiB, { pool })).filter((_, index) => index % 2));
      if (defragments) {
        const context = allocator.beginDefragmentation({ algorithm: 'full', pool });
        for (let moves = [null]; moves.length > 0; allocator.endDefragmentationPass(context, moves)) {
          moves = allocator.beginDefragmentationPass(context);
        }
        allocator.endDefragmentation(context);
      }
      take(20 * MiB);
    });
  expect(
    printed(explainTrace(run(false)), /a full defragmentation, moving [\d.]+ MiB (in pool "tiles")/),
  ).toBeDefined();
  expect(summarizeTrace(run(true)).failures).toBe(0);
});

test('the moves that it names are those that make room for the program', () => {
  const { text, allocations, bytesMoved } = helping(explainTrace(troubles['a fragmented heap at its limit'][1]()))[0];
  expect(text).toMatch(/^moving these \d allocations \(\d\.0 MiB\) would have made room.*#\d+ "tile"/);
  const moved = [];
  const program = ({ allocator, take }) => {
    allocator.freeMemoryPages(times(64, () => take(MiB)).filter((_, index) => index % 2 === 0));
    const requirements = { size: 6 * MiB, alignment: 256, memoryTypeBits: 1 };
    const context = allocator.beginDefragmentation({ roomFor: { requirements } });
    for (let moves = [null]; moves.length > 0; allocator.endDefragmentationPass(context, moves)) {
      moves = allocator.beginDefragmentationPass(context);
      moved.push(...moves.map(({ srcAllocation }) => srcAllocation));
    }
    take(6 * MiB);
  };
  expect(summarizeTrace(traceOf(program, { profile: gpu(4096 * MiB), heapSizeLimits: [64 * MiB] })).failures).toBe(0);
  expect({ allocations, bytesMoved }).toEqual({ allocations: moved, bytesMoved: moved.length * MiB });
});

test('no remedy moves nothing', () => {
  for (const [, make] of Object.values(troubles)) {
    expect(formatExplanation(explainTrace(make())).join('\n')).not.toContain('moving 0 B');
  }
});

test('pages that granularity pads are cured by a kind, not by moves', () => {
  const run = (kind) =>
    traceOf(
      ({ allocator }) => {
        const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: MiB, minBlockCount: 1, maxBlockCount: 1 });
        allocator.allocateMemoryPages({ size: 4 * KiB, alignment: 256, kind }, { pool }, 100);
      },
      { profile: gpu(64 * MiB, { bufferImageGranularity: 65536 }) },
    );
  const explanation = explainTrace(run(undefined));
  expect(explanation.answer).toContain('`kind`');
  expect(helping(explanation)[0].kind).toBe('granularity');
  expect(helping(explanation).filter(({ algorithm }) => algorithm)).toEqual([]);
  expect(summarizeTrace(run('buffer')).failures).toBe(0);
});

test('the peak of device memory is the true one, also where the most is live at another moment', () => {
  const trace = traceOf(({ allocator, take }) => {
    const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 40 * MiB, minBlockCount: 1 });
    allocator.destroyPool(pool);
    take(20 * MiB, { dedicated: true });
  });
  expect(explainTrace(trace).answer).toMatch(
    /^Nothing failed\. The peak is 40\.0 MiB of device memory\. .*20\.0 MiB live/,
  );
});

test("a WebGPU buffer pool's refusal is told in the pool's words", () => {
  const header = { origin: 'webgpu', api: 'webgpu-pool', setup: { device: gpu(1024), foreign: true } };
  const request = { call: 'allocateMemory', alignment: 4, kind: 'buffer', options: {} };
  const attempts = [{ memoryType: 0, reason: 'heap-limit' }];
  const explained = (size) =>
    explainTrace(
      traceOfEvents(header, [
        { type: 'block-allocated', block: 1, memoryType: 0, size: 1024 },
        { type: 'allocated', allocation: 1, ...request, size: 256, block: 1, offset: 384 },
        { type: 'allocation-failed', ...request, size, code: 'OUT_OF_DEVICE_MEMORY', attempts },
      ]),
    );
  expect([explained(768).verdict, explained(772).verdict]).toEqual(['fragmented', 'full']);
  const text = formatExplanation(explained(768)).join('\n');
  expect(text).toMatch(/pool\.repack\(\).*a limit of 1\.8 KiB/s);
  expect(text).not.toMatch(/heap|block|Types|allocateMemory/);
});

test('a layout that was made up gets no advice on moves', () => {
  const table = 'id,lower,upper,size\na,0,2,4000000\nb,0,5,100\nc,1,3,9000000\n';
  const explanation = explainTrace(openBytes(new TextEncoder().encode(table)));
  expect(explanation.remedies).toEqual([]);
  expect(formatExplanation(explanation).join('\n')).not.toMatch(/defragment|hole|gives back/);
});

test('the holders at a failure are as they were then, whatever happens to them later', () => {
  for (const renames of [false, true]) {
    const { holders, subject, mark } = explainTrace(
      traceOf(({ allocator, take }) => {
        const [early, kept] = [take(30 * MiB, { name: 'early' }), take(20 * MiB, { name: 'kept' })];
        allocator.mark('loaded');
        allocator.tryAllocateMemory({ size: 40 * MiB, alignment: 1, memoryTypeBits: 1 });
        allocator.mark('later');
        allocator.freeMemory(early);
        if (renames) allocator.setAllocationName(kept, 'renamed');
        take(MiB, { name: 'late' });
      }),
    );
    expect([subject, mark, ...holders.map(({ label }) => label)]).toEqual(['failure', 'loaded', 'early', 'kept']);
  }
});
