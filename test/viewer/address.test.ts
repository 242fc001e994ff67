import { expect, test } from 'vitest';
import { zoomed } from '../../replay/viewer/page/kit/spans.js';
import { formatAddress, parseAddress } from '../../replay/viewer/page/state/address.js';
import { defaultView } from '../../replay/viewer/page/state/view.js';

test('an address holds every choice', () => {
  const view = {
    at: 70,
    follow: false,
    side: 'a',
    since: 0,
    select: 2 ** 40,
    tab: 'diff',
    pane: 'both',
    plot: 'holders',
    colour: 'age',
    search: 'a&b=#c %',
    group: 'tile #',
    holder: 'tile # at load (a.c:1)',
    box: 'x1y2',
    measure: 'grew',
    inverted: true,
    libraries: true,
    sort: 'count',
    reversed: true,
    zoom: { from: 10, to: 90 },
    lens: { from: 256, to: 2 ** 50, lane: 'd1.2' },
    blocks: 'holes>3 waste>=25%',
    order: 'holes',
    ascending: true,
    scroll: 31_000,
  };
  expect(Object.keys(view).sort()).toEqual(Object.keys(defaultView).sort());
  expect(parseAddress(`#${formatAddress(view)}`, { at: 5, tab: 'explain' })).toEqual(view);
  expect(parseAddress(formatAddress({ ...view, follow: true }), {}).follow).toBe(true);
});

test('a link with a moment does not take the tab of the first screen', () => {
  expect(parseAddress('#at=3', { at: 5, tab: 'explain' })).toMatchObject({ at: 3, tab: 'live' });
  expect(parseAddress('#colour=age', { at: 5, tab: 'explain' })).toMatchObject({
    at: 5,
    tab: 'explain',
    colour: 'age',
  });
});

test('what makes no sense in an address is left out', () => {
  const view = parseAddress('#at=9&select=-1&pane=constructor&colour=&zoom=50_20&lens=1_x_b1&since=1e3&%', {});
  expect(formatAddress(view)).toBe('at=9');
});

test('zooming keeps its pivot in place, and stays within the whole', () => {
  expect(zoomed({ from: 0, to: 100 }, 100, 8, 80, 0.5)).toEqual({ from: 40, to: 90 });
  expect(zoomed({ from: 40, to: 90 }, 100, 8, 0, 1, 500)).toEqual({ from: 50, to: 100 });
  expect(zoomed({ from: 40, to: 50 }, 100, 8, 40, 0.01)).toEqual({ from: 40, to: 48 });
  expect(zoomed({ from: 40, to: 90 }, 100, 8, 50, 2)).toBeUndefined();
});
