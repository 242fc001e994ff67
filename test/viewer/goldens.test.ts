import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { openBytes } from '../../replay/import/open.js';
import { root } from '../needs.js';
import { everything, open } from './open.js';

const folder = join(root, 'traces/v1');
const shape = { frames: 'own', inverted: false, byLine: true };
const sum = (numbers) => [...numbers].reduce((total, number) => total + number, 0);

test.each(readdirSync(folder).filter((name) => /\.vkl$/.test(name)))(
  'every picture of %s has the figures of replay',
  (name) => {
    const bytes = readFileSync(join(folder, name));
    const { session, overview } = open(bytes);
    const summary = summarizeTrace(openBytes(bytes));
    expect(overview.summary).toEqual(summary);
    for (const [at, wanted] of [
      [summary.events, summary.liveBytes],
      [summary.peakEvent, summary.peakLiveBytes],
    ]) {
      const { lanes, holderBytes } = session.moment(at, 'holder', everything, true);
      const totals = [
        sum(lanes.map(({ usedBytes }) => usedBytes)),
        sum(holderBytes.values()),
        session.table(at, everything, 'bytes', false).bytes,
        session.flame(at, everything, shape, 'live').boxes[0].bytes,
      ];
      expect(totals).toEqual([wanted, wanted, wanted, wanted]);
    }
  },
);
