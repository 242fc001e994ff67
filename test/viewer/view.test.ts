import { expect, test } from 'vitest';
import { formatAddress, parseAddress, zoomed } from '../../replay/viewer/page/view.js';

test('an address holds every choice', () => {
  const view = {
    at: 70,
    select: 2 ** 40,
    tab: 'diff',
    colour: 'age',
    search: 'a&b=#c %',
    group: 'tile #',
    sort: 'count',
    reversed: true,
    since: 0,
    zoom: { from: 10, to: 90 },
    lens: { from: 256, to: 2 ** 50, lane: 'd1.2' },
  };
  expect(parseAddress(`#${formatAddress(view)}`, 100, { at: 5, tab: 'explain' })).toEqual(view);
});

test('a link with a moment does not take the tab of the first screen', () => {
  expect(parseAddress('#at=3', 100, { at: 5, tab: 'explain' })).toMatchObject({ at: 3, tab: 'live' });
  expect(parseAddress('', 100, { at: 5, tab: 'explain' })).toMatchObject({ at: 5, tab: 'explain' });
});

test('what makes no sense in an address is left out', () => {
  const view = parseAddress('#at=999&select=-1&tab=constructor&colour=&zoom=50_20&lens=1_x_b1&since=1e3&%', 100, {});
  expect(formatAddress(view)).toBe('at=100');
});

test('zooming keeps its pivot in place, and stays within the whole', () => {
  expect(zoomed({ from: 0, to: 100 }, 100, 8, 80, 0.5)).toEqual({ from: 40, to: 90 });
  expect(zoomed({ from: 40, to: 90 }, 100, 8, 0, 1, 500)).toEqual({ from: 50, to: 100 });
  expect(zoomed({ from: 40, to: 50 }, 100, 8, 40, 0.01)).toEqual({ from: 40, to: 48 });
  expect(zoomed({ from: 40, to: 90 }, 100, 8, 50, 2)).toBeUndefined();
});
