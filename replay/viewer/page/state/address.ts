// A view as the part of an address after `#`.
import { colourings, flameMeasures, groupOrders } from '../../protocol.js';
import type { AxisSpan } from '../kit/spans.js';
import { blockOrders, defaultView, panes, plots, sides, type View } from './view.js';

type Reader<T> = (text: string) => T | undefined;

const whole: Reader<number> = (text) => (/^\d{1,16}$/.test(text) ? Number(text) : undefined);
const text: Reader<string> = (given) => given;
const flag: Reader<boolean> = (given) => given === 'true';
const oneOf =
  <T extends string>(choices: readonly T[]): Reader<T> =>
  (given) =>
    choices.find((one) => one === given);

function span(given: string): AxisSpan | undefined {
  const [from, to] = given.split('_').map(whole);
  return from !== undefined && to !== undefined && from < to ? { from, to } : undefined;
}

function lens(given: string): View['lens'] {
  const found = span(given);
  return found && { ...found, lane: given.split('_')[2] ?? '' };
}

const readers: { readonly [K in Exclude<keyof View, 'follow'>]: Reader<View[K]> } = {
  at: whole,
  side: oneOf(sides),
  since: whole,
  select: whole,
  tab: text,
  pane: oneOf(panes),
  plot: oneOf(plots),
  colour: oneOf(colourings),
  search: text,
  group: text,
  holder: text,
  box: text,
  measure: oneOf(flameMeasures),
  inverted: flag,
  libraries: flag,
  sort: oneOf(groupOrders),
  reversed: flag,
  zoom: span,
  lens,
  blocks: text,
  order: oneOf(blockOrders),
  ascending: flag,
  scroll: whole,
};

export function formatAddress({ follow, at, ...rest }: View): string {
  const address = new URLSearchParams({ at: follow ? 'now' : String(at) });
  for (const [key, value] of Object.entries(rest)) {
    if (value === defaultView[key as keyof View]) continue;
    if (typeof value !== 'object') address.set(key, String(value));
    else
      address.set(
        key,
        [Math.floor(value.from), Math.ceil(value.to), 'lane' in value ? value.lane : []].flat().join('_'),
      );
  }
  return address.toString();
}

/**
 * What an address asks for; whatever makes no sense is left out. One with a moment says all that differs from the
 * defaults. One without is laid over `start`, the view that the trace opens with.
 */
export function parseAddress(hash: string, start: Partial<View>): View {
  const address = new URLSearchParams(hash.replace(/^#/, ''));
  const given = Object.entries(readers).flatMap(([key, read]) => {
    const value = address.has(key) ? read(address.get(key) as string) : undefined;
    return value === undefined ? [] : [[key, value]];
  });
  const asked: Partial<View> = Object.fromEntries(given);
  if (address.get('at') === 'now') return { ...defaultView, ...asked, at: Number.MAX_SAFE_INTEGER, follow: true };
  return { ...defaultView, ...(asked.at === undefined && start), ...asked };
}
