import { type Colouring, colourings, type GroupOrder, groupOrders } from '../protocol.js';

export const tabs = ['live', 'explain', 'leaks', 'diff', 'events'] as const;
export type Tab = (typeof tabs)[number];

/** A stretch of events or bytes. */
export interface EventSpan {
  readonly from: number;
  readonly to: number;
}

/** All that the user has chosen. The address holds it, so a link shows the same thing. */
export interface View {
  readonly at: number;
  readonly select: number | undefined;
  readonly tab: Tab;
  readonly colour: Colouring;
  readonly search: string;
  /** The group that is open in the table. */
  readonly group: string | undefined;
  readonly sort: GroupOrder;
  readonly reversed: boolean;
  /** The other moment of the difference. */
  readonly since: number | undefined;
  /** What the timeline shows, when it is zoomed. */
  readonly zoom: EventSpan | undefined;
  /** The one lane of the map that is zoomed. */
  readonly lens: (EventSpan & { readonly lane: string }) | undefined;
}

const defaults: View = {
  at: 0,
  select: undefined,
  tab: 'live',
  colour: 'kind',
  search: '',
  group: undefined,
  sort: 'bytes',
  reversed: false,
  since: undefined,
  zoom: undefined,
  lens: undefined,
};

/** The part of the address after `#`. */
export function formatAddress(view: View): string {
  const address = new URLSearchParams({ at: String(view.at) });
  for (const [key, value] of Object.entries(view)) {
    if (value === defaults[key as keyof View]) continue;
    if (typeof value !== 'object') address.set(key, String(value));
    else address.set(key, [Math.floor(value.from), Math.ceil(value.to), value.lane ?? []].flat().join('_'));
  }
  return address.toString();
}

function wholeOf(text: string | null | undefined, limit = Number.MAX_SAFE_INTEGER): number | undefined {
  return text && /^\d+$/.test(text) ? Math.min(Number(text), limit) : undefined;
}

function spanOf([first, second]: string[], limit?: number): EventSpan | undefined {
  const [from, to] = [wholeOf(first, limit), wholeOf(second, limit)];
  return from !== undefined && to !== undefined && from < to ? { from, to } : undefined;
}

/** What an address asks of a trace of this many events. Whatever makes no sense is left at its default. */
export function parseAddress(hash: string, events: number, start: Partial<View>): View {
  const address = new URLSearchParams(hash.replace(/^#/, ''));
  const base = address.has('at') ? defaults : { ...defaults, ...start };
  const oneOf = <T extends string>(key: string, choices: readonly T[]) =>
    choices.find((one) => one === address.get(key));
  const lensParts = address.get('lens')?.split('_') ?? [];
  const lens = spanOf(lensParts);
  return {
    at: wholeOf(address.get('at'), events) ?? start.at ?? 0,
    select: wholeOf(address.get('select')),
    tab: oneOf('tab', tabs) ?? base.tab,
    colour: oneOf('colour', colourings) ?? base.colour,
    search: address.get('search') ?? '',
    group: address.get('group') ?? undefined,
    sort: oneOf('sort', groupOrders) ?? base.sort,
    reversed: address.get('reversed') === 'true',
    since: wholeOf(address.get('since'), events),
    zoom: spanOf(address.get('zoom')?.split('_') ?? [], events),
    lens: lens && { ...lens, lane: lensParts[2] ?? '' },
  };
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

/** `span`, made `factor` times as long about `pivot` and shifted, within 0 to `limit`. Undefined once it is all of that. */
export function zoomed(
  span: EventSpan,
  limit: number,
  least: number,
  pivot: number,
  factor: number,
  shift = 0,
): EventSpan | undefined {
  const length = Math.max((span.to - span.from) * factor, least);
  if (length >= limit) return undefined;
  const start = pivot - ((pivot - span.from) * length) / (span.to - span.from) + shift;
  const from = clamp(start, 0, limit - length);
  return { from, to: from + length };
}

/** A value that changes, and those who follow it. */
export class ViewStore<T extends object> {
  private readonly watchers: { keys: readonly (keyof T)[]; react: () => void }[] = [];

  constructor(public value: T) {}

  set(patch: Partial<T>): void {
    const before = this.value;
    const after = { ...before, ...patch };
    this.value = after;
    for (const { keys, react } of this.watchers) if (keys.some((key) => before[key] !== after[key])) react();
  }

  /** Calls `react` now, and whenever one of these changes. */
  watch(keys: readonly (keyof T)[], react: () => void): void {
    this.watchers.push({ keys, react });
    react();
  }
}
