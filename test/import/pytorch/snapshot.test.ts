import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  capabilitiesOf,
  encodeTrace,
  explainTrace,
  openTrace,
  rerunTrace,
  summarizeTrace,
} from '../../../replay/index.js';
import { foldStack } from '../../../replay/symbols/fold.js';
import { needShared } from '../../needs.js';
import { refusal, replayed, triples } from '../support.js';
import { base, entry, frames, MiB, pickle, segment } from './pickling.js';

const snapshot = (segments, history = [], more = {}) => pickle({ segments, device_traces: [history], ...more });

test('real snapshots give the expected figures', (context) => {
  const expected = JSON.parse(readFileSync(needShared(context, 'real/pytorch/expected.json'), 'utf8'));
  for (const [name, { gpus }] of Object.entries(expected)) {
    const { gpu, entries, startLiveAllocations, ...figures } = gpus[0];
    const trace = openTrace(needShared(context, `real/pytorch/${name}`), { gpu });
    expect(summarizeTrace(trace), name).toMatchObject({ ...figures, snapshot: !entries.alloc, truncated: false });
    if (entries.alloc) expect(trace.read().ledger.totals().allocationCount).toBe(startLiveAllocations);
    trace.close();
  }
}, 60_000);

/** A model with one flag for each page and a list of tensors, which makes a history and knows every state on the way. */
function simulate(moves) {
  const [page, pages] = [20 * MiB, 12];
  const mapped = Array(pages).fill(false);
  let tensors = [];
  const history = [];
  const runs = () =>
    [...mapped.map(Number).join('').matchAll(/1+/g)].map(({ index, 0: run }) => [index * page, run.length * page]);
  const within = (offset, size) => tensors.filter(([at, bytes]) => at < offset + size && at + bytes > offset);
  const layout = () =>
    runs().map(([offset, size]) => [offset, size, within(offset, size).map(([at, bytes]) => [at - offset, bytes])]);
  const states = [layout()];
  const note = (...parts) => {
    history.push(entry(...parts));
    states.push(layout());
  };
  for (const [kind, place, length] of moves) {
    const [offset, size] = [place * 5 * MiB, Math.min(length, pages * 4 - place) * 5 * MiB];
    const touched = [...mapped.keys()].filter((index) => index * page < offset + size && (index + 1) * page > offset);
    const [victim] = within(offset, size);
    if (victim) {
      tensors = tensors.filter((tensor) => tensor !== victim);
      note('free_completed', ...victim);
      continue;
    }
    for (const index of touched) {
      if (mapped[index] === (kind === 'alloc') || within(index * page, page).length > 0) continue;
      mapped[index] = !mapped[index];
      note(mapped[index] ? 'segment_map' : 'segment_unmap', index * page, page);
    }
    if (kind !== 'alloc') continue;
    tensors = [...tensors, [offset, size]].sort((a, b) => a[0] - b[0]);
    note('alloc', offset, size);
  }
  return { history, states };
}

test('expandable segments are followed exactly, wherever the ring buffer begins', () => {
  const move = fc.tuple(fc.constantFrom('alloc', 'alloc', 'release'), fc.nat(47), fc.integer({ min: 1, max: 9 }));
  const sorted = (layout) =>
    layout
      .flatMap(([, size, tensors]) => tensors.map((tensor) => [size, ...tensor]))
      .sort((a, b) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2]);
  const reserved = (layout) => layout.reduce((sum, [, size]) => sum + size, 0);
  const property = fc.property(fc.array(move, { minLength: 5, maxLength: 60 }), fc.nat(), (moves, cut) => {
    const { history, states } = simulate([['alloc', 0, 1], ...moves]);
    const first = cut % history.length;
    const segments = states.at(-1).map((each) => segment(...each, { is_expandable: true }));
    const timed = history.slice(first).map((each, index) => ({ ...each, time_us: index }));
    const bytes = snapshot(segments, timed);
    const seen = [triples(openTrace(bytes).read().ledger)];
    const { figures, notes, ledger, events } = replayed(bytes, (reader) => {
      seen[reader.time + 1] = triples(reader.ledger);
    });
    expect(seen).toEqual(states.slice(first).map(sorted));
    expect(figures.peakDeviceBytes).toBeLessThanOrEqual(Math.max(...states.slice(first).map(reserved)));
    expect([ledger.totals().blockBytes, ledger.totals().blockCount]).toEqual([
      reserved(states.at(-1)),
      segments.length,
    ]);
    expect(notes).not.toMatch(/made to fit|make up the difference/);
    const converted = replayed(encodeTrace(openTrace(bytes)));
    expect([converted.ledger.hash(), converted.events.length]).toEqual([ledger.hash(), events.length]);
    expect(summarizeTrace(rerunTrace(openTrace(bytes))).liveBytes).toBe(ledger.totals().allocationBytes);
  });
  fc.assert(property, { seed: 3, numRuns: 40 });
});

const outOfMemory = (free) => [
  entry('segment_alloc', 0, 100 * MiB, { time_us: 10 }),
  entry('alloc', 0, 90 * MiB, { time_us: 20, frames: frames(7) }),
  { action: 'oom', size: 50 * MiB, stream: 0, device_free: free, time_us: 40, frames: frames(9) },
];

test('an oom entry is a failure with its stack, annotations are marks, and the size of the GPU follows from it', () => {
  const external_annotations = [
    { name: 'step', stage: 'START', device: 0, time_us: 30 },
    { name: 'of another GPU', stage: 'START', device: 1, time_us: 30 },
    { name: 'step', stage: 'END', device: 0, time_us: 50 },
  ];
  const bytes = snapshot([segment(0, 100 * MiB, [[0, 90 * MiB]])], outOfMemory(4 * MiB), { external_annotations });
  const rows = [];
  const { header } = replayed(bytes, (reader, event) => {
    rows.push([event.label ?? event.type, reader.time, reader.stack && foldStack(reader.stack)]);
  });
  const at = (line) => [{ function: 'forward', file: '/home/ada/model.py', line }];
  expect(rows.filter(([type]) => !/budget|driver/.test(type))).toEqual([
    ['block-allocated', 0, undefined],
    ['allocated', 10, at(7)],
    ['step', 20, undefined],
    ['allocation-failed', 30, at(9)],
    ['step (end)', 40, undefined],
  ]);
  expect(header.setup.device.heaps[0].size).toBe(104 * MiB);
  expect(capabilitiesOf(header)).toMatchObject({
    api: 'pytorch',
    realLayout: true,
    defragmentation: false,
    fromStart: true,
  });
  expect(explainTrace(openTrace(bytes)).verdict).toBe('full');
});

test('a GPU that was never the current one gets all annotations, in their order', () => {
  const external_annotations = ['step', 'forward'].map((name) => ({ name, stage: 'START', device: 0, time_us: 30 }));
  const segments = [segment(0, 100 * MiB, [[0, 90 * MiB]], { device: 1 })];
  const { events } = replayed(pickle({ segments, device_traces: [[], outOfMemory(0)], external_annotations }));
  expect(events.flatMap(({ label }) => label ?? [])).toEqual(['step', 'forward']);
});

test('a failed request of an absurd size is still explained', () => {
  const history = outOfMemory(0).with(-1, { action: 'oom', size: 2 ** 59, stream: 0, device_free: 0 });
  const { verdict, notes } = explainTrace(openTrace(snapshot([segment(0, 100 * MiB, [[0, 90 * MiB]])], history)));
  expect(verdict).toBe('full');
  expect(notes).toContain('Failed requests of more than 2^52 bytes, shown at that size: 1.');
});

test('of several GPUs the one that failed is shown, else the fullest, unless another is asked for', () => {
  const segments = [
    segment(0, 100 * MiB, [[0, 90 * MiB]], { device: 2 }),
    segment(2 ** 34, 500 * MiB, [], { device: 1 }),
  ];
  const nameOf = (device_traces, gpu) =>
    openTrace(pickle({ segments, device_traces }), { gpu }).header.setup.device.name;
  const failed = [[], [], outOfMemory(0)];
  expect([nameOf(failed), nameOf([]), nameOf(failed, 1)]).toEqual(['GPU 2', 'GPU 1', 'GPU 1']);
  expect(() => nameOf(failed, 0)).toThrow(refusal(/nothing on GPU 0. It has GPU 1, 2/));
});

test('small tensors, other streams and private pools are pools of their own', () => {
  const { ledger } = replayed(
    snapshot([
      segment(0, 2 * MiB, [], { segment_type: 'small' }),
      segment(2 * MiB, 20 * MiB, [], { stream: 5, segment_pool_id: [1, 0] }),
      segment(22 * MiB, 20 * MiB),
    ]),
  );
  const names = ledger.pools().map(({ description }) => description.name);
  expect(names).toEqual(['small tensors', 'large tensors, stream 5, private pool (1, 0)']);
  expect(ledger.blocks().map(({ pool }) => pool)).toEqual([1, 2, undefined]);
});

test('a frame or a list of frames that is written once is in every place that refers to it', () => {
  const [call, forward] = [{ name: '_call_impl', filename: 'module.py', line: 5 }, frames(7)[3]];
  const shared = [forward, call, forward, call];
  const { blocks, ...rest } = segment(0, 20 * MiB, [[0, 512]]);
  const only = { ...rest, frames: shared, blocks: [{ ...blocks[0], frames: shared }] };
  const stacks = [];
  replayed(snapshot([only]), (reader, { type }) => type === 'allocated' && stacks.push(reader.stack));
  expect(stacks.map((stack) => stack.map(({ line }) => line))).toEqual([[7, 5, 7, 5]]);
});

test("newer entries' metadata names tensors, and their pool_id places segments that are gone", () => {
  const more = (user_metadata) => ({ user_metadata, compile_context: 'N/A', pool_id: [0, 3], time_us: -1 });
  const history = [
    entry('segment_alloc', 0, 20 * MiB, more('')),
    entry('alloc', 0, 4 * MiB, more('logits')),
    entry('annotate', 0, 4 * MiB, more('saved for backward')),
    entry('free_completed', 0, 4 * MiB, more('')),
    entry('segment_free', 0, 20 * MiB, more('')),
  ];
  const { events, notes } = replayed(snapshot([], history));
  expect(events.map((event) => event.name ?? event.description?.name ?? event.type)).toEqual([
    'large tensors, private pool (0, 3)',
    'block-allocated',
    'logits',
    'saved for backward',
    'freed',
    'block-freed',
  ]);
  expect(notes).not.toMatch(/unknown|made to fit/);
});

test("PyTorch 2.0's blocks have no address, and keep their request in a history of their own", () => {
  const blocks = [
    { size: 1024, state: 'inactive', history: [{ addr: base, real_size: 9, frames: frames(1) }] },
    { size: 512, state: 'active_allocated', history: [{ addr: base + 1024, real_size: 100, frames: frames(2) }] },
    { size: 512, state: 'active_pending_free' },
  ];
  expect(triples(replayed(snapshot([segment(0, 2048, [], { blocks })])).ledger)).toEqual([
    [2048, 1024, 100],
    [2048, 1536, 512],
  ]);
});

test('a history that stopped before the snapshot still ends in its state, and says so', () => {
  const history = [entry('segment_alloc', 0, 20 * MiB), entry('alloc', 0, 4 * MiB), entry('alloc', 8 * MiB, 4 * MiB)];
  const { ledger, notes } = replayed(snapshot([segment(0, 20 * MiB, [[2 * MiB, 8 * MiB]])], history));
  expect(triples(ledger)).toEqual([[20 * MiB, 2 * MiB, 8 * MiB]]);
  expect(notes).toContain('make up the difference');
});

test('any history at all gives events that follow from each other, and ends in the snapshot', () => {
  const actions = [
    'alloc',
    'free_completed',
    'segment_alloc',
    'segment_free',
    'segment_map',
    'segment_unmap',
    'oom',
    'new',
  ];
  const anyEntry = fc.tuple(fc.constantFrom(...actions), fc.nat(30), fc.nat(12), fc.record({ stream: fc.nat(1) }));
  const property = fc.property(fc.array(anyEntry, { maxLength: 30 }), (entries) => {
    const segments = [segment(4, 10, [[2, 3]], { is_expandable: true }), segment(20, 8, [[0, 8]])];
    const { ledger } = replayed(
      snapshot(
        segments,
        entries.map((each) => entry(...each)),
      ),
    );
    expect([triples(ledger), ledger.totals().blockBytes]).toEqual([
      [
        [8, 0, 8],
        [10, 2, 3],
      ],
      18,
    ]);
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});

test('a changed byte gives a trace or a refusal, and a cut gives a refusal', () => {
  const bytes = snapshot([segment(0, 100 * MiB, [[0, 90 * MiB]])], outOfMemory(0));
  for (let index = 2; index < bytes.length; index++) {
    try {
      replayed(bytes.with(index, bytes[index] ^ (1 << (index % 8))));
    } catch (error) {
      expect(error.code, `byte ${index}: ${error.stack}`).toBe('INVALID_FILE');
    }
  }
  expect(() => openTrace(bytes.subarray(0, -9))).toThrow(refusal(/not whole/));
  expect(() => openTrace(gzipSync(bytes).subarray(0, -30))).toThrow(refusal(/not whole: the gzip data is cut off/));
});

test('what is no sound snapshot is refused with the cause and the place', () => {
  const one = segment(0, 20, [[0, 4]]);
  for (const [bytes, message] of [
    [pickle({ weights: [1, 2] }), /a pickle, but no PyTorch memory snapshot/],
    [snapshot([]), /snapshot is empty/],
    [snapshot([one, one]), /segments\[1\]: blocks is a list that is used twice/],
    [snapshot([segment(0, 20, [[18, 4]])]), /segments\[0\]: blocks\[0\]: it overlaps/],
    [
      snapshot([one], [{ action: 'alloc', addr: base, size: -1 }]),
      /device_traces\[0\]: entries\[0\]: the size must be/,
    ],
  ]) {
    expect(() => openTrace(bytes)).toThrow(refusal(message));
  }
  expect(replayed(pickle([one])).figures.peakLiveBytes).toBe(4);
});
