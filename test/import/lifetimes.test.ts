import { expect, test } from 'vitest';
import { needShared } from '../needs.js';
import { samples } from './samples.js';
import { realText, refusal, replayed, replayedText } from './support.js';

test('real tables give the figures that were worked out separately, and nothing fails', (context) => {
  for (const [name, expected] of Object.entries(JSON.parse(realText(context, 'lifetimes/expected.json')))) {
    const { figures, ledger, events } = replayed(needShared(context, `real/lifetimes/${name}`));
    expect(figures, name).toMatchObject(expected);
    expect([ledger.totals().allocationCount, events.some(({ type }) => type.endsWith('failed'))]).toEqual([0, false]);
  }
});

test('a buffer is gone at its upper end, before one that starts there', () => {
  expect(replayedText(samples.table).figures).toMatchObject({ allocations: 3, peakLiveBytes: 3500 });
});

test('columns are found by name, and what is not used is counted', () => {
  const text = 'Size,hint,Upper,alignment,Lower\n1,0,2,1,0\n1099511627776,0,2,4096,0\n0,0,2,1,0\n';
  const { events, notes, figures } = replayedText(text);
  expect(figures.peakLiveBytes).toBe(2 ** 40 + 1);
  expect(events.findLast(({ type }) => type === 'allocated').alignment).toBe(4096);
  expect(notes).toMatch(/Columns that were ignored: 1 \(hint\)\.\nBuffers of no size.*line 4/);
});

test("a spreadsheet's row of totals is no buffer, and a missing column is named", () => {
  expect(replayedText(`${samples.table}Total,6,18,4500\n`).figures.allocations).toBe(3);
  expect(replayedText(`${samples.table}total,6,18,64\n`).figures.allocations).toBe(4);
  expect(() => replayedText('id,lower,upper\n0,1,2\n')).toThrow(refusal(/Line 1: the table has no column named size/));
});

test.for([
  ['0,5,3,8', /Line 2: buffer "0" ends at 3, before it starts at 5/],
  ['0,0,3,1,024', /Line 2: the row has 5 cells/],
  ['0,0,3,"1,024"', /Line 2: size must be a whole number.*"1,024"/],
  ['0,0,3,1.024', /Line 2: size must be a whole number/],
  ['0,0,3,1.000', /Line 2: size must be a whole number/],
  ['0,0,3,1.2E+09', /Line 2: size must be a whole number/],
  ['0,,3,8', /Line 2: lower is missing/],
])('the row %s is refused', ([row, message]) => {
  expect(() => replayedText(`id,lower,upper,size\n${row}\n`)).toThrow(refusal(message));
});
