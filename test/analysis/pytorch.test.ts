import { describe, expect, test } from 'vitest';
import {
  compareTrace,
  explainTrace,
  findLeaks,
  formatExplanation,
  formatLeaks,
  openBytes,
  openTrace,
} from '../../replay/index.js';
import { entry, MiB, pickle, segment } from '../import/pytorch/pickling.js';
import { needShared } from '../needs.js';

const vulkanWords = /heap|memory type|DeviceLocal|defragment|\bmoving\b|\bhole|\bframe\b|vk[A-Z]|OUT_OF_DEVICE/;
const at = (name, line, filename = 'train.py') => ({ name, filename, line });
const helping = ({ remedies }) => remedies.flatMap(({ helps, text }) => (helps ? text : []));

/** A GPU that holds these segments, and is then refused `size`. */
function refused(segments, size, device_free) {
  const trace = openBytes(pickle({ segments, device_traces: [[{ action: 'oom', size, stream: 0, device_free }]] }));
  const explanation = explainTrace(trace);
  expect(formatExplanation(explanation).join('\n')).not.toMatch(vulkanWords);
  return explanation;
}

describe('running out of memory', () => {
  const pinned = (more = {}) =>
    [0, 1, 2].map((index) => segment(index * 600 * MiB, 500 * MiB, [[240 * MiB, 20 * MiB]], more));

  test('a full GPU: how much less to keep', () => {
    const full = [0, 1, 2, 3].map((index) => segment(index * 200 * MiB, 100 * MiB, [[0, 100 * MiB]]));
    const explanation = refused(full, 150 * MiB, 10 * MiB);
    expect(explanation).toMatchObject({
      verdict: 'full',
      answer:
        'Really full: 400.0 MiB is allocated of 400.0 MiB reserved, and CUDA has 10.0 MiB free. There is no room for 150.0 MiB.',
    });
    expect(helping(explanation)).toEqual([
      expect.stringMatching(/^keeping 200\.0 MiB less of the 400\.0 MiB from forward passes: a smaller batch/),
      'freeing the oldest 2 of 4 × tensor (200.0 MiB) from forward (model.py:1)',
    ]);
  });

  test('split segments: the settings that cure them', () => {
    const explanation = refused(pinned(), 600 * MiB, 0);
    expect(explanation.answer).toMatch(/^Fragmented: 1440\.0 MiB of the 1500\.0 MiB .* is 240\.0 MiB\.$/);
    expect(helping(explanation).join()).toMatch(/expandable_segments:True.*max_split_size_mb:256/);
    expect(helping(explanation).join()).not.toContain('empty_cache');
  });

  test('expandable segments are not advised twice, and give back their free pages', () => {
    const tensors = [0, 1, 2, 3].map((index) => [index * 100 * MiB, 100 * MiB]);
    const explanation = refused([segment(0, 400 * MiB, tensors, { is_expandable: true })], 150 * MiB, 60 * MiB);
    expect(helping(explanation).join()).not.toContain('ALLOC_CONF');
    expect(helping(explanation)).toContain('freeing the oldest of 4 × tensor (100.0 MiB) from forward (model.py:1)');
  });

  test("another stream's free blocks are of no use", () => {
    expect(refused(pinned({ stream: 7 }), 100 * MiB, 0).answer).toContain('1440.0 MiB of it is kept for other streams');
  });

  test('a refusal with memory to spare is put down to a limit', () => {
    expect(refused(pinned(), 600 * MiB, 8000 * MiB)).toMatchObject({
      verdict: 'driver',
      answer: expect.stringContaining('set_per_process_memory_fraction'),
      remedies: [],
    });
  });
});

/** A model of 24 layers is trained with an optimizer that makes its state in the first step. */
function training(steps, { keepsLoss = false, stopsInForward = false } = {}) {
  const [history, live] = [[], new Map()];
  const [loop, layer] = [at('train', 20), [at('forward', 5, 'layer.py'), at('forward', 31, 'model.py')]];
  const optimizer = [at('_init_group', 150, '/env/site-packages/torch/optim/adam.py'), at('train', 24)];
  let next = 0;
  const make = (...frames) => {
    history.push(entry('alloc', next, 2 * MiB, { frames }));
    live.set(next, [next, 2 * MiB]);
    next += 2 * MiB;
    return next - 2 * MiB;
  };
  const free = (offset) => live.delete(offset) && history.push(entry('free_completed', offset, 2 * MiB));
  for (let step = 0; step < steps; step++) {
    const kept = [make(at('forward', 29, 'model.py'), loop)];
    for (let index = 0; index < 24; index++) {
      free(make(at('forward', 4, 'layer.py'), layer[1], loop));
      kept.push(make(...layer, loop));
    }
    if (stopsInForward) break;
    const loss = make(at('train', 21));
    kept.forEach(free);
    for (let index = 0; index < 24 && step === 0; index++) free([make(...optimizer), make(...optimizer)][0]);
    if (!keepsLoss) free(loss);
  }
  const device_traces = [[entry('segment_alloc', 0, next), ...history]];
  return openBytes(pickle({ segments: [segment(0, next, [...live.values()])], device_traces }));
}

describe('leaks', () => {
  test('a loss that is kept at each step is found', () => {
    const { growing } = findLeaks(training(12, { keepsLoss: true }));
    expect(growing).toMatchObject([{ count: 12, stack: [{ function: 'train', line: 21 }] }]);
  });

  test.for([
    ['a forward pass', 1, true],
    ["an optimizer's first step", 1, false],
    ['a long clean run', 12, false],
  ])('%s is none', ([, steps, stopsInForward]) => {
    expect(findLeaks(training(steps, { stopsInForward }))).toMatchObject({ found: false, showsGrowth: steps > 1 });
  });
});

test('tensors are compared in device-local memory only', () => {
  const trace = openBytes(pickle({ segments: [segment(0, 3000 * MiB, [[0, 3000 * MiB]])], device_traces: [[]] }));
  const { rows } = compareTrace(trace, { devices: ['nvidia-930mx', 'nvidia-rtx2070s'] });
  expect(rows.map(({ verdict }) => verdict)).toEqual(['fits', 'fails', 'fits']);
});

test.for(['begun-mid-run', 'frees-segments', 'no-history'])(
  'the real snapshot %s raises no alarm, in its own words',
  (name, context) => {
    const trace = openTrace(needShared(context, `real/pytorch/${name}.pickle.gz`));
    const report = findLeaks(trace);
    expect(report.found).toBe(false);
    expect([...formatLeaks(report), ...formatExplanation(explainTrace(trace))].join('\n')).not.toMatch(vulkanWords);
  },
);
