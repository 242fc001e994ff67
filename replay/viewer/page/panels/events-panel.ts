import { distinctUntilChanged, merge, takeUntil } from 'rxjs';
import { formatCount } from '../../../analysis/printable.js';
import type { EventLine } from '../../protocol.js';
import { box, type Child, element, fill, heading, note, row, span } from '../kit/dom.js';
import { resizesOf } from '../kit/streams.js';
import type { PageContext } from '../state/context.js';
import { keepFilled, type Tab } from './tab.js';

function eventTable(rows: HTMLTableRowElement[]): HTMLElement {
  return element('table', { className: 'events' }, element('tbody', {}, ...rows));
}

/** Events to click on. The one at `current` is marked. */
export function eventList(context: PageContext, lines: readonly EventLine[], current?: number): HTMLElement {
  const rows = lines.map(({ event, text, allocation, place }) => {
    const choose = () => context.jump(event, allocation === undefined ? {} : { select: allocation });
    const what = box('', text, place !== undefined && box('site', place));
    return row([formatCount(event), what], choose, event === current ? 'chosen' : '');
  });
  return eventTable(rows);
}

async function nearbyList(context: PageContext): Promise<Child[]> {
  const { at } = context.view;
  return [eventList(context, await context.remote.call('eventsAround', at), at)];
}

/** The inspector leaves room for only the events before this one. Whoever has scrolled past it to the marks stays there. */
function revealChosen(panel: HTMLElement): void {
  const bottom = panel.querySelector('.chosen')?.getBoundingClientRect().bottom ?? 0;
  panel.scrollTop += Math.max(0, Math.ceil(bottom - panel.getBoundingClientRect().bottom));
}

async function landmarkList(context: PageContext): Promise<Child[]> {
  const { counts, landmarks } = context.overview;
  const rows = landmarks.map(({ kind, event, label }) => {
    return row([formatCount(event), span('', span(`tag ${kind}`, kind), label)], () => context.jump(event));
  });
  const isPart = rows.length < counts.failure + counts.mark + counts.pass;
  return [
    rows.length > 0 && heading('Failures, marks and passes'),
    eventTable(rows),
    isPart && note('These are the first of each kind. F, M and D step through them all.'),
  ];
}

/** The events around this moment, and the trace's failures, marks and passes. */
export const eventsTab: Tab = {
  name: 'events',
  title: 'Events',
  isOffered: ({ capabilities }) => capabilities.history,
  show(context, panel) {
    const [nearby, landmarks] = [box('nearby'), box('')];
    fill(panel, heading('Around this moment'), nearby, landmarks);
    const changes = merge(context.when('at', 'tab'), resizesOf(panel).pipe(takeUntil(context.closed)));
    keepFilled(
      context,
      eventsTab,
      nearby,
      changes,
      () => nearbyList(context),
      () => revealChosen(panel),
    );
    const more = context.overviews.pipe(
      distinctUntilChanged((old, now) => old.landmarks.length === now.landmarks.length),
    );
    keepFilled(context, eventsTab, landmarks, merge(context.when('tab'), more), () => landmarkList(context));
  },
};
