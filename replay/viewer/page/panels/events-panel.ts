import { formatCount } from '../../../analysis/printable.js';
import type { EventLine } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, element, fill, heading, note, row, span } from '../dom.js';
import { coalesced } from '../remote.js';

/** Events to click on. The one at `current` is marked. */
export function eventList(context: PageContext, lines: readonly EventLine[], current?: number): HTMLElement {
  const rows = lines.map(({ event, text, allocation }) => {
    const choose = () => context.jump(event, allocation === undefined ? {} : { select: allocation });
    return row([formatCount(event), text], choose, event === current ? 'chosen' : '');
  });
  return element('table', { className: 'events' }, element('tbody', {}, ...rows));
}

/** The events around this moment, and the trace's failures, marks and passes. */
export function eventsPanel(context: PageContext): HTMLElement {
  const { view, remote, overview } = context;
  const nearby = box('nearby');
  const show = coalesced(async () => {
    const { at, tab } = view.value;
    if (tab === 'events') fill(nearby, eventList(context, await remote.call('eventsAround', at), at));
  });
  view.watch(['at', 'tab'], show);
  const { failure, mark, pass } = overview.counts;
  const rows = overview.landmarks.map(({ kind, event, label }) => {
    return row([formatCount(event), span('', span(`tag ${kind}`, kind), label)], () => context.jump(event));
  });
  return box(
    'panel',
    heading('Around this moment'),
    nearby,
    rows.length > 0 && heading('Failures, marks and passes'),
    element('table', { className: 'events' }, element('tbody', {}, ...rows)),
    rows.length < failure + mark + pass && note('These are the first of each kind. F, M and D step through them all.'),
  );
}
