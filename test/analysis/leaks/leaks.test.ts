import { describe, expect, test } from 'vitest';
import { walkedTrace } from '../../../replay/analysis/walk.js';
import {
  explainTrace,
  findLeaks,
  formatLeaks,
  openBytes,
  recordFlightToBytes,
  recordToBytes,
  walkTrace,
} from '../../../replay/browser.js';
import { openTrace } from '../../../replay/import/open-file.js';
import { createAllocator, simulatedDevice } from '../../../src/index.js';
import { givenTerminal } from '../../cli/run.js';
import { needShared } from '../../needs.js';
import { gpu, KiB, MiB, times, traceOf, virtualTrace } from '../troubles.js';
import { score } from './scoring.js';

/** A program that does something in each of its frames, beside some transient work, and is still running. */
function running(frames, eachFrame, settings = {}) {
  const program = (tools) => {
    for (let frame = 0; frame < frames; frame++) {
      tools.allocator.setCurrentFrameIndex(frame);
      const scratch = tools.take(KiB, { name: 'scratch' });
      eachFrame(frame, tools);
      tools.allocator.freeMemory(scratch);
    }
  };
  return findLeaks(traceOf(program, { profile: gpu(4096 * MiB), ...settings }));
}

function randomNumbers(seed) {
  let state = seed;
  return (below) => {
    state = (state * 48271) % 2147483647;
    return state % below;
  };
}

describe('what was never freed', () => {
  test('is grouped by name and call site, with the frame of birth', () => {
    const program = ({ allocator }) => {
      const needs = { size: KiB, alignment: 1 };
      allocator.setCurrentFrameIndex(7);
      times(2, () => allocator.allocateMemory(needs, { name: 'mesh' }));
      allocator.setCurrentFrameIndex(9);
      allocator.allocateMemory(needs, { name: 'mesh' });
      allocator.setAllocationName(allocator.allocateMemory({ ...needs, size: MiB }), 'named later');
      allocator.freeMemory(allocator.allocateMemory(needs, { name: 'freed' }));
      allocator.destroy();
    };
    const report = findLeaks(traceOf(program, { recorder: (subject) => recordToBytes(subject, { callSites: true }) }));
    expect(report).toMatchObject({ found: true, ended: true, liveAllocations: 4, liveBytes: MiB + 3 * KiB });
    expect(report.leaked).toMatchObject([
      { label: 'named later', count: 1, firstFrame: 9 },
      { label: 'mesh', count: 2, firstFrame: 7, allocations: [1, 2] },
      { label: 'mesh', count: 1, firstFrame: 9 },
    ]);
    expect(formatLeaks(report)[2]).toMatch(/2 × "mesh", made in frame 7 .*leaks\.test\.ts:\d+/);
  });

  test('keeps a few numbered names apart, and folds many', () => {
    const labels = (count) => {
      const program = ({ allocator, take }) => {
        times(count, (index) => take(KiB, { name: `tile ${index}` }));
        allocator.destroy();
      };
      return findLeaks(traceOf(program)).leaked.map(({ label }) => label);
    };
    expect(labels(2)).toEqual(['tile 0', 'tile 1']);
    expect(labels(50)).toEqual(['tile #']);
  });

  test('may be a buffer whose memory alone was freed, which the first line says', () => {
    const firstLine = (isWhole) => {
      const program = ({ allocator }) => {
        const { buffer, allocation } = allocator.createBuffer({ size: KiB, usage: 0x80 });
        allocator.freeMemory(allocation);
        if (isWhole) allocator.destroyBuffer(buffer, null);
        allocator.destroy();
      };
      return formatLeaks(findLeaks(traceOf(program)))[0];
    };
    expect(firstLine(false)).toContain('did not destroy 1 of the buffers and images');
    expect(firstLine(true)).toBe('No leaks: every allocation was freed.');
  });

  test('leaves out what a virtual block cleared', () => {
    const trace = virtualTrace({ size: 100 }, (block) => {
      block.allocate({ size: 10, name: 'cleared' });
      block.clear();
      block.allocate({ size: 20, name: 'kept' });
      block.destroy();
    });
    expect(findLeaks(trace).leaked).toMatchObject([{ label: 'kept', bytes: 20 }]);
  });

  test('is no leak in a trace that merely stops', () => {
    const report = findLeaks(traceOf(({ take }) => times(500, () => take(KiB, { name: 'mesh' }))));
    expect(report).toMatchObject({ found: false, ended: false, leaked: [], growing: [], live: [{ count: 500 }] });
  });
});

describe('growth', () => {
  test.for([
    ['every frame', 30, () => true],
    ['now and then', 2000, (frame) => frame % 97 === 0],
    ['with each of six levels', 600, (frame) => frame % 100 === 0],
    [
      'late in a short trace, after a few at odd times',
      70,
      (frame) => frame > 38 || (frame > 9 && frame % 4 === 0) || frame === 0,
    ],
    ['from half way', 400, (frame) => frame > 180],
  ])('is found in what leaks %s', ([, frames, leaksIn]) => {
    const report = running(
      frames,
      (frame, { take }) => leaksIn(frame) && take(64 * KiB, { name: `particle ${frame}` }),
    );
    expect(report).toMatchObject({ found: true, leaked: [], growing: [{ label: 'particle #' }] });
  });

  test('is found under churn of the same name, with its rate', () => {
    const recent = [];
    const { growing } = running(1000, (frame, { allocator, take }) => {
      recent.push(take(10 * KiB, { name: 'staging' }));
      const oldest = recent.length > 3 ? recent.shift() : undefined;
      if (frame % 10 !== 0) allocator.freeMemory(oldest);
    });
    expect(growing[0].bytesPerFrame / KiB).toBeCloseTo(1, 1);
  });

  test('counts the survivors from before a long pause, and is one row of explain', () => {
    const program = ({ allocator, take }) => {
      for (let frame = 0; frame < 1000; frame++) {
        allocator.setCurrentFrameIndex(frame);
        if (frame % 10 === 0 && (frame < 30 || frame >= 650)) take(KiB, { name: 'decal' });
      }
      allocator.freeMemory(take(KiB, { name: 'decal' }));
      take(1);
    };
    const trace = traceOf(program);
    expect(findLeaks(trace).growing).toMatchObject([{ count: 38, firstFrame: 0 }]);
    expect(explainTrace(trace).holders).toMatchObject([{ label: 'decal', count: 39 }]);
  });

  test('that is freed only at shutdown passes, but gets no plain all-clear', () => {
    const held = [];
    const report = running(200, (frame, { allocator, take }) => {
      held.push(take(KiB, { name: 'decal' }));
      if (frame === 199) allocator.freeMemoryPages(held);
    });
    expect(report).toMatchObject({ found: false, freedAtEnd: [{ label: 'decal', count: 200 }] });
    expect(formatLeaks(report)[0]).toMatch(/But 200\.0 KiB in 200 allocations piled up/);
  });

  test('is found in a flight recording', () => {
    const recorder = (allocator) => recordFlightToBytes(allocator, { windowBytes: 64 * KiB, times: false });
    const report = running(18_000, (frame, { take }) => frame % 60 === 0 && take(KiB, { name: 'decal' }), { recorder });
    expect(report.frames).toBeLessThan(18_000);
    expect(report.growing).toMatchObject([{ label: 'decal', count: 300, firstEvent: undefined }]);
  });

  test.for([
    ['at the start', 0, 60],
    ['in the middle', 150, 230],
    ['at the very end', 340, 400],
  ])('is not what a level load %s is called', ([, from, to]) => {
    const load = (frame, { take }) => frame >= from && frame < to && take(MiB, { name: `texture ${frame}` });
    expect(running(400, load)).toMatchObject({ found: false, live: [{ count: to - from }] });
  });

  test.for([50, 200, 360])('is not what a cache that is full after %i frames is called', (capacity) => {
    const cache = [];
    const report = running(400, (_, { allocator, take }) => {
      if (cache.push(take(64 * KiB, { name: 'cached' })) > capacity) allocator.freeMemory(cache.shift());
    });
    expect(report.found).toBe(false);
  });

  test('is not what a cache that levels off, or wavers, is called', () => {
    for (let seed = 1; seed <= 10; seed++) {
      const random = randomNumbers(seed);
      const slots = [];
      const report = running(300, (_, { allocator, take }) => {
        const slot = random(80);
        allocator.freeMemory(slots[slot]);
        slots[slot] = take((1 + random(64)) * KiB, { name: 'cached' });
      });
      expect(report.found, `seed ${seed}`).toBe(false);
    }
  });
});

describe('programs of other shapes', () => {
  test('one of each kind is judged rightly', () => {
    expect(score([2], 4)).toEqual({ leaky: 12, clean: 11, missed: [], alarms: [] });
  });

  test('a full cache is no leak in a recording that begins with it full, and without its stacks', () => {
    const allocator = createAllocator({ device: simulatedDevice(gpu(4096 * MiB)), onLeaks() {} });
    const random = randomNumbers(1);
    const take = () => allocator.allocateMemory({ size: (1 + random(64)) * KiB, alignment: 1 });
    const cache = times(500, take);
    const recording = recordToBytes(allocator, { callSites: true });
    for (let frame = 0; frame < 300; frame++) {
      allocator.setCurrentFrameIndex(frame);
      allocator.freeMemory(cache.shift());
      cache.push(take());
    }
    expect(findLeaks(openBytes(recording.close())).found).toBe(false);
  });

  test('a program that only ever allocates is judged by the clock', () => {
    const report = (microseconds) => {
      const lines = times(200, (index) => ({
        type: 'allocated',
        size: KiB,
        name: 'reply',
        time: index * microseconds,
      }));
      const text = [{ type: 'trace', origin: 'requests' }, ...lines]
        .map((line) => `${JSON.stringify(line)}\n`)
        .join('');
      return findLeaks(openBytes(new TextEncoder().encode(text)));
    };
    expect(report(300_000).growing).toMatchObject([{ label: 'reply' }]);
    expect(report(300)).toMatchObject({ found: false, showsGrowth: false });
  });
});

describe('real programs', () => {
  test("the command finds Inexor's two depth buffers", (context) => {
    const { run } = givenTerminal();
    const file = needShared(context, 'real/vma-csv/inexor-gtx660m-v1.8.csv');
    const { status, stdout } = run('leaks', file);
    expect(status).toBe(1);
    expect(stdout).toMatch(/^Leaked: about 3.7 MiB in 2 allocations.*\n.* 2 × "Depth buffer image\.", made in events /);
    expect(run('leaks', needShared(context, 'real/captures/vkcube-trimmed-frames5-8.mem.jsonl.gz')).status).toBe(0);
  });

  test('a game that frees all it makes is never said to leak, wherever its capture stops', (context) => {
    const trace = openTrace(needShared(context, 'real/captures/supertuxkart-lighthouse.mem.jsonl.gz'));
    const { events } = walkTrace(trace);
    for (let quarter = 1; quarter <= 4; quarter++) {
      expect(findLeaks(walkedTrace(trace, { until: Math.floor((events * quarter) / 4) })).found).toBe(false);
    }
  });
});
