import { expect, test } from 'vitest';
import { findLeaks, formatLeaks } from '../../../replay/browser.js';
import { seeded } from '../../given.js';
import { gpu, KiB, MiB, times, traceOf } from '../troubles.js';

function running(frames, eachFrame) {
  const program = (tools) => {
    for (let frame = 0; frame < frames; frame++) {
      tools.allocator.setCurrentFrameIndex(frame);
      eachFrame(frame, tools);
    }
  };
  return traceOf(program, { profile: gpu(4096 * MiB) });
}

/** Loads 50 things again and again, and forgets the first `forgotten` of each load. */
function reloading(loads, forgotten, nameOf) {
  let level = [];
  return running(100 * loads, (frame, { allocator, take }) => {
    if (frame % 100 !== 0) return;
    allocator.freeMemoryPages(level.slice(forgotten));
    level = times(50, (index) => take(64 * KiB, { name: nameOf(index) }));
  });
}

/** Makes one in each frame and frees the last, but for those of the frames that `leaks` picks. */
function replacing(frames, leaks) {
  let last: number;
  return running(frames, (frame, { allocator, take }) => {
    if (!leaks(frame)) allocator.freeMemory(last);
    last = take(16 * KiB, { name: 'decal' });
  });
}

const lightmapsFirst = (index) => `${index < 5 ? 'lightmap' : 'mesh'} ${index}`;
const summaryOf = (groups) => groups.map(({ label, count }) => `${count} ${label}`);

test('names that end in different words are one kind, so eight reloads show their leak', () => {
  const below = seeded(1);
  const nameOf = () => `mesh_${String.fromCharCode(...times(7, () => 103 + below(20)))}`;
  expect(summaryOf(findLeaks(reloading(8, 5, nameOf)).growing)).toEqual(['35 mesh_*']);
  expect(findLeaks(reloading(8, 0, nameOf))).toMatchObject({ found: false, suspected: [] });
});

test('what each of four reloads leaves is no finding, and the first sentence doubts it', () => {
  const report = findLeaks(reloading(4, 5, lightmapsFirst));
  expect([report.found, summaryOf(report.suspected)]).toEqual([false, ['20 lightmap #']]);
  const [answer, group] = formatLeaks(report);
  expect(answer).toMatch(/^No leak found.* But 1\.3 MiB in 20 allocations may be one/);
  expect(group).toContain('20 × "lightmap #"');
  expect(findLeaks(reloading(4, 0, lightmapsFirst)).suspected).toEqual([]);
});

test('so is a leak that has stopped', () => {
  const report = findLeaks(replacing(300, (frame) => frame > 60 && frame <= 200));
  expect([report.found, summaryOf(report.suspected)]).toEqual([false, ['140 decal']]);
  expect(findLeaks(replacing(300, () => false)).suspected).toEqual([]);
});

test.for([
  ['began too lately to be told from a load', (frame) => frame >= 560, 40],
  ['slows down, but goes on', (frame) => frame % (1 + Math.floor(frame / 150)) === 0, 312],
  ['has just come back after a long pause', (frame) => frame < 200 || frame >= 570, 30],
])('and one that %s', ([, leaks, count]) => {
  const below = seeded(1);
  const trace = running(600, (frame, { take }) => {
    if (leaks(frame)) take(16 * KiB, { name: `decals/${String.fromCharCode(...times(6, () => 103 + below(20)))}` });
  });
  const report = findLeaks(trace);
  expect([report.found, summaryOf(report.suspected)]).toEqual([false, [`${count} decals/*`]]);
});

test('and one of three that is forgotten at each resize, however unevenly those come', () => {
  const resizes = [0, 60, 380, 610, 690, 700, 770, 860, 920, 945, 980, 990];
  const resizing = (forgotten) => {
    let targets = [];
    return running(1000, (frame, { allocator, take }) => {
      if (!resizes.includes(frame)) return;
      allocator.freeMemoryPages(targets.slice(forgotten));
      targets = times(3, () => take(MiB + 256 * frame, { name: 'target' }));
    });
  };
  expect(summaryOf(findLeaks(resizing(1)).suspected)).toEqual(['14 target']);
  expect(findLeaks(resizing(0))).toMatchObject({ found: false, suspected: [] });
});

test('a second level that streams in, after the first was dropped at once, is no backlog', () => {
  const level = [];
  const trace = running(1000, (frame, { allocator, take }) => {
    if (frame === 550) allocator.freeMemoryPages(level.splice(0));
    level.push(take(16 * KiB, { name: 'tile' }));
  });
  expect(findLeaks(trace)).toMatchObject({ found: false, suspected: [] });
});

test('names with no word in common keep the letters that they all begin with', () => {
  const below = seeded(1);
  const nameOf = () => `tile${String.fromCharCode(...times(6, () => 103 + below(20)))}`;
  const trace = running(200, (_, { take }) => take(16 * KiB, { name: nameOf() }));
  expect(summaryOf(findLeaks(trace).growing)).toEqual(['200 tile*']);
});

test.for([{ accept: ['lightmap *'] }, { minBytes: 2 * MiB }])('%o lets a suspect pass', (options) => {
  expect(findLeaks(reloading(4, 5, lightmapsFirst), options).suspected).toEqual([]);
});

test('a brief trace says what it can miss', () => {
  const notes = [40, 400].map((frames) => findLeaks(replacing(frames, () => false)).notes.join());
  expect(notes).toEqual([expect.stringContaining('this short'), '']);
});
