import { map, pairwise } from 'rxjs';
import type { PageContext } from './context.js';
import type { View } from './view.js';

/** What was chosen in one run means nothing in the next. */
const forgotten: Partial<View> = { since: undefined, zoom: undefined, lens: undefined, measure: 'live' };

/** Keeps the view at a running program's present, for as long as the user has not gone elsewhere. */
export function followPresent(context: PageContext): void {
  const { trace, views } = context;
  context.when('follow').subscribe(({ follow }) => {
    trace.isAtPresent = follow;
  });
  context.overviews
    .pipe(
      map((overview) => ({ overview, run: trace.run })),
      pairwise(),
    )
    .subscribe(([before, { overview, run }]) => {
      const { events, summary, ending } = overview;
      const { follow, zoom } = views.value;
      if (run !== before.run) views.set({ ...forgotten, at: events, follow: true });
      else if (follow) {
        const slid = zoom && { from: Math.max(0, events - (zoom.to - zoom.from)), to: events };
        views.set({ at: events, follow: true, zoom: slid });
      }
      if (!ending || !views.value.follow) return;
      views.set({ follow: false });
      if (summary.fatalFailure) context.jump(summary.fatalFailure.event, { tab: 'explain' });
    });
}
