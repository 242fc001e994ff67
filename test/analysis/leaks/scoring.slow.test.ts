import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { walkedTrace } from '../../../replay/analysis/walk.js';
import { findLeaks, openTrace, walkTrace } from '../../../replay/index.js';
import { needShared, root } from '../../needs.js';
import { score } from './scoring.js';

test('95% of leaks are found, with at most 3% false alarms', () => {
  const { leaky, clean, missed, alarms } = score([1, 2, 3, 4]);
  expect(missed.length / leaky, missed.join('\n')).toBeLessThanOrEqual(0.05);
  expect(alarms.length / clean, alarms.join('\n')).toBeLessThanOrEqual(0.03);
}, 300_000);

test.for([1, 2])('so it is with the reference programs, seed %i', { timeout: 300_000 }, (seed, context) => {
  const scorer = needShared(context, 'reference/leaks.mjs');
  const { status, stdout } = spawnSync(process.execPath, [scorer, '--list', `${seed}`], {
    cwd: root,
    encoding: 'utf8',
  });
  expect(status, stdout).toBe(0);
});

test.for([
  'captures/supertuxkart-lighthouse.mem.jsonl.gz',
  'captures/glmark2-zink.mem.jsonl.gz',
  'captures/mpv-libplacebo.mem.jsonl.gz',
  'captures/ffmpeg.mem.jsonl.gz',
  'pytorch/training.pickle.gz',
  'pytorch/from-the-start.pickle.gz',
])('nothing grows in %s, wherever it stops', { timeout: 300_000 }, (path, context) => {
  const trace = openTrace(needShared(context, `real/${path}`));
  const { events } = walkTrace(trace);
  for (let part = 1; part <= 16; part++) {
    const until = Math.floor((events * part) / 16);
    expect(findLeaks(walkedTrace(trace, { until })).growing, `at event ${until}`).toEqual([]);
  }
});
