import { beforeAll, describe, expect, test } from 'vitest';
import { isLive } from '../../replay/analysis/meter.js';
import { findMoment } from '../../replay/analysis/moment.js';
import { walkTrace } from '../../replay/analysis/walk.js';
import { openBytes } from '../../replay/import/open.js';
import { pageEvents } from '../../replay/viewer/model/history/event-log.js';
import type { Session } from '../../replay/viewer/model/session.js';
// A const enum is not in the build.
import { Look, Measure, type Overview } from '../../replay/viewer/protocol.ts';
import { everything, open, openText } from './open.js';
import { churn, leakyGame, MiB, manyBlocks, outOfMemory } from './scenes.js';

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

describe('against a plain replay', () => {
  let session: Session;
  let overview: Overview;
  /** What each event was, heap 0's live and device bytes after it, and at some moments all that was live. */
  const [events, heapBytes, states] = [[undefined], [], new Map()];
  const moments = [9000, 0, pageEvents, pageEvents - 1, pageEvents + 1, 33_000, 12_345, 12_346, 1, 2 * pageEvents];

  beforeAll(() => {
    const bytes = churn(36_000, 40);
    ({ session, overview } = open(bytes));
    moments.push(overview.events, session.step('pass', 0, 2));
    let targetBytes = 0;
    const look = ({ ledger, events: at }) => {
      const { allocationBytes, blockBytes } = ledger.heapBudgets()[0].statistics;
      heapBytes.push([allocationBytes - targetBytes, blockBytes]);
      if (moments.includes(at))
        states.set(
          at,
          ledger.blocks().flatMap(({ id }) => ledger.allocationsIn(id)),
        );
    };
    const onEvent = (event, walk) => {
      const moving = event.target && walk.ledger.allocation(event.allocation);
      if (moving && walk.ledger.block(moving.block).heap === 0)
        targetBytes += event.type === 'move-planned' ? moving.size : -moving.size;
      events.push(event);
      look(walk);
    };
    walkTrace(openBytes(bytes), { onStart: look, onEvent });
  });

  test('any moment, in any order, has the same allocations in the same places', () => {
    for (const at of [...moments, ...moments.toReversed()]) {
      const { lanes, ids, offsets, sizes, liveAllocations } = session.moment(at, 'kind', everything);
      const wanted = states.get(at);
      expect([...ids].sort()).toEqual(wanted.map(({ id }) => id).sort());
      expect(liveAllocations).toBe(wanted.filter(isLive).length);
      const places = wanted.map(({ id, block }) => {
        const index = ids.indexOf(id);
        const { key } = lanes.find(({ first, end }) => first <= index && index < end);
        return key.startsWith('d') ? [`b${block}`, 0, sizes[index]] : [key, offsets[index], sizes[index]];
      });
      expect(places).toEqual(wanted.map(({ block, offset, size }) => [`b${block}`, offset, size]));
    }
  });

  test('a pass shows each move from its source to its target', () => {
    const at = moments.at(-1);
    const { ids, moves, looks } = session.moment(at, 'kind', everything);
    const targets = states.get(at).filter(({ targetOf }) => targetOf);
    expect(targets).toHaveLength(events[at].moves);
    const pairs = targets.map((_, move) => [ids[moves[2 * move]], ids[moves[2 * move + 1]]]);
    expect(pairs.sort()).toEqual(targets.map(({ id, targetOf }) => [targetOf, id]).sort());
    expect(looks.filter((look) => look & Look.Target)).toHaveLength(targets.length);
  });

  test.each([
    ['whole', 0, Number.POSITIVE_INFINITY, 300],
    ['in part', 5000, 30_000, 700],
    ['event by event', 8000, 8300, 1000],
  ])('the timeline, %s, keeps the extremes of each bucket', (name, from, to, pixels) => {
    const { start, bucketEvents, values } = session.stretch(from, to, pixels);
    const stride = overview.header.setup.device.heaps.length * Measure.Count;
    expect(bucketEvents === 1).toBe(name === 'event by event');
    expect(values.length / stride).toBeLessThanOrEqual(2 * pixels + 1);
    expect(start + (values.length / stride) * bucketEvents).toBeGreaterThan(Math.min(to, overview.events));
    for (let bucket = 0; bucket < values.length / stride - 1; bucket++) {
      const part = heapBytes.slice(start + bucket * bucketEvents, start + (bucket + 1) * bucketEvents);
      const [live, device] = [0, 1].map((column) => part.map((bytes) => bytes[column]));
      const found = [Measure.LeastLive, Measure.Live, Measure.Device].map(
        (measure) => values[bucket * stride + measure],
      );
      expect(found).toEqual([Math.min(...live), Math.max(...live), Math.max(...device)]);
    }
  });

  test('the peak is the spike of one event', () => {
    expect(events[overview.summary.peakEvent]).toMatchObject({ type: 'allocated', size: 200 * MiB });
  });

  test('an allocation has its request and its whole life', async () => {
    const { allocation: moved } = events.findLast((event) => event?.type === 'move-ended' && event.allocation < 9000);
    const atPageEdges = [0, 1, 2, 3].flatMap((page) => events.slice(page * pageEvents, page * pageEvents + 2));
    const ids = [moved, ...atPageEdges.filter((event) => event?.type === 'allocated').map((event) => event.allocation)];
    for (const id of ids) {
      const numbers = [...events.keys()].filter((at) => events[at]?.allocation === id);
      expect(session.allocation(id, 0)).toMatchObject({
        born: numbers[0],
        request: events[numbers[0]],
        view: undefined,
      });
      const life = await session.life(id);
      expect(life.lines.map(({ event }) => event)).toEqual(numbers);
      expect(life.freed).toBe(events[numbers.at(-1)].type === 'freed');
    }
  });

  test('one that is older than the recording has no request, and one that never was has no life', async () => {
    expect(session.allocation(3, 0)).toMatchObject({ request: undefined, view: { id: 3 } });
    expect(await session.life(3)).toMatchObject({ freed: true, predatesTrace: true });
    expect(session.allocation(1e9, 5).label).toBeUndefined();
    expect(await session.life(1e9)).toBeUndefined();
  });

  test('ages follow the frame of birth', () => {
    const at = 33_000;
    const { ids, looks, legend, frame } = session.moment(at, 'age', everything);
    const limits = legend.map(({ label }) =>
      label === 'older' ? Number.POSITIVE_INFINITY : Number(label.match(/\d+/) ?? 1),
    );
    const births = new Map();
    let current = 0;
    for (const event of events.slice(1, at + 1)) {
      if (event.type === 'frame-began') current = event.frame;
      if (event.type === 'allocated') births.set(event.allocation, current);
    }
    expect([...looks]).toEqual(
      [...ids].map((id) => legend[limits.findIndex((limit) => frame - births.get(id) < limit)].shade),
    );
    expect(new Set(looks).size).toBeGreaterThan(2);
  });

  test('the difference and the table agree with the states', () => {
    const bytesAt = (at) => sum(states.get(at).map(({ size }) => size));
    session.compareWith({ stock: session.stock(9000, everything), isAfter: false });
    expect(session.difference(33_000, everything)).toMatchObject({
      before: { liveBytes: bytesAt(9000) },
      after: { liveBytes: bytesAt(33_000) },
    });
    const threes = states.get(9000).filter(({ name }) => name === 'item 3');
    const { rows, members } = session.table(9000, { search: 'ITEM 3', group: 'item #' }, 'bytes', false);
    const sizes = threes.map(({ size }) => size);
    expect(rows).toEqual([
      { key: 'item #', label: 'item 3', count: sizes.length, bytes: sum(sizes), largest: Math.max(...sizes) },
    ]);
    expect(members.map(({ size }) => size)).toEqual(sizes.sort((first, second) => second - first));
  });
});

test('a search finds what is not live, going round the end', async () => {
  const { session, overview } = open(outOfMemory().bytes);
  expect((await session.findMade('tile 12', overview.events)).text).toContain('"tile 12"');
  expect(await session.findMade('no such name', 10)).toBeUndefined();
});

test('all before an impossible event is shown, with the reason', () => {
  const block = { type: 'block-allocated', block: 1, memoryType: 0, size: 4096 };
  const first = { type: 'allocated', size: 256, block: 1, offset: 0 };
  const { session, overview } = openText({ type: 'trace', device: 'apple-m4' }, block, first, {
    ...first,
    offset: 128,
  });
  expect(overview.summary).toMatchObject({ events: 2, liveBytes: 256, truncated: true });
  expect(overview.summary.damage).toMatch(/^Event 3 \(line 4\).*run into allocation 1/);
  expect([...session.moment(2, 'name', everything).ids]).toEqual([1]);
});

test('a trace with no events opens', () => {
  const { session, overview } = openText({ type: 'trace', device: 'apple-m4' });
  expect(overview).toMatchObject({ events: 0, heaps: [0] });
  expect(session.stretch(0, 1, 800).values[Measure.Device]).toBe(0);
  expect(session.moment(0, 'age', everything).lanes).toEqual([]);
});

test('the analyses answer for all before an impossible event', () => {
  const lines = [
    { type: 'trace', device: 'apple-m4' },
    { type: 'block-allocated', block: 1, memoryType: 0, size: 4096 },
    { type: 'allocated', size: 256, block: 1, offset: 0 },
    { type: 'freed', allocation: 9 },
  ];
  const { session, overview } = openText(...lines);
  const contents = [new TextEncoder().encode(lines.map((line) => JSON.stringify(line)).join('\n')), overview];
  expect(session.leaks(...contents)).toMatchObject({ liveBytes: 256, damaged: true, inconclusive: true });
  expect(session.explain(...contents, undefined).answer).toMatch(/^The file is damaged .*256 B/);
});

test.each(['start', 'peak', 'frame:7', 'mark:boss fight'])('the moment %s is that of the commands', (moment) => {
  const bytes = leakyGame();
  expect(open(bytes).session.find(moment)).toBe(findMoment(openBytes(bytes), moment));
});

test("a move's target is neither used nor waste, and its events say from where to where", async () => {
  const { bytes, moved } = manyBlocks({ blocks: 4, defragment: true });
  const { session, overview } = open(bytes);
  const at = session.step('pass', 0, 1);
  const { lanes } = session.moment(at, 'kind', everything);
  expect(lanes.map(({ usedBytes }) => usedBytes)).toEqual([32768, 32768, 32768, 32768]);
  expect(lanes.map(({ wasteBytes, holes }) => [wasteBytes, holes]).sort()).toEqual([
    [0, 0],
    [0, 0],
    [32768, 8],
    [32768, 8],
  ]);
  const { view, target } = session.allocation(moved[0], at);
  for (const moment of [at, overview.events]) expect(session.allocation(target.id, moment).targetOf).toBe(moved[0]);
  const [from, to] = [view, target].map(({ block, offset }) => `block ${block} at ${offset.toLocaleString('en-US')}`);
  expect((await session.life(moved[0])).lines.at(-1).text).toBe(`#${moved[0]} moved from ${from} to ${to}`);
  expect(session.allocation(moved[0], overview.events).view).toMatchObject({
    block: target.block,
    offset: target.offset,
  });
});

test('blocks that join and split are drawn and told in the words of their API', () => {
  const header = { type: 'trace', origin: 'test', api: 'pytorch', device: 'apple-m4', foreign: true };
  const block = (id) => ({ type: 'block-allocated', block: id, memoryType: 0, size: 4096 });
  const { session, overview } = openText(
    header,
    block(1),
    block(2),
    { type: 'allocated', size: 1024, block: 2, offset: 0 },
    { type: 'blocks-joined', block: 1, upper: 2 },
    { type: 'block-split', block: 1, offset: 2048, upper: 3 },
  );
  expect(overview.ending).toEqual({ truncated: false });
  const [joined, split] = [4, 5].map((at) => session.moment(at, 'kind', everything));
  expect(joined).toMatchObject({ text: 'Segment 2 joined to the end of segment 1', lanes: [{ size: 8192, holes: 2 }] });
  expect(split.lanes).toMatchObject([
    { title: 'Segment 1', size: 2048 },
    { title: 'Segment 3', usedBytes: 1024 },
  ]);
  expect([joined.offsets[0], split.offsets[0]]).toEqual([4096, 2048]);
});
