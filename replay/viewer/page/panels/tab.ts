import { filter, type Observable } from 'rxjs';
import { type Child, refill } from '../kit/dom.js';
import { betweenClicks, latestMap } from '../kit/streams.js';
import type { PageContext } from '../state/context.js';

/** A tab beside the map. To add one, write this and list it in `tabs.ts`. */
export interface Tab {
  /** What the address calls it. */
  readonly name: string;
  readonly title: string;
  /** By default, for every trace. */
  isOffered?(context: PageContext): boolean;
  /** Fills the panel, and keeps it up to date until the context closes. */
  show(context: PageContext, panel: HTMLElement): void;
}

/** Fills `area` with what `render` gives, on each of `changes` that comes while the tab is open. */
export function keepFilled(
  context: PageContext,
  { name }: Tab,
  area: HTMLElement,
  changes: Observable<unknown>,
  render: () => Promise<Child[]>,
  onFilled?: () => void,
): void {
  changes
    .pipe(
      filter(() => context.view.tab === name),
      latestMap(async () => ({ at: context.view.at, children: await render() })),
      betweenClicks(area, context.closed),
    )
    .subscribe(({ at, children }) => {
      refill(area, ...children);
      area.dataset.at = String(at);
      onFilled?.();
    });
}
