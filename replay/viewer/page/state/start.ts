// Where traces open, and what of a view they can show.
import { capabilitiesOf } from '../../../trace/capabilities.js';
import type { Overview } from '../../protocol.js';
import { clamp } from '../kit/spans.js';
import type { View } from './view.js';

/** A window this high has room for the flame graph and the map together. */
const tallWindow = 900;

/** The failure that `explain` chooses: the one that the program did not get past, or else the first. */
export function startingFailureOf({ summary }: Overview): number | undefined {
  return (summary.fatalFailure ?? summary.firstFailure)?.event;
}

/** A dump is one moment: its events only build it up. */
export function peakOf({ header, summary, events }: Overview): number {
  return capabilitiesOf(header).history ? summary.peakEvent : events;
}

/** One trace opens where its story is, and two on their difference, each at its peak as in `vkledger diff`. */
export function startOf(overviews: readonly Overview[], windowHeight: number): Partial<View> {
  const last = overviews[overviews.length - 1];
  const { layout, memoryTypes } = capabilitiesOf(last.header);
  const hasStacks = overviews.every((overview) => overview.hasStacks);
  const looks: Partial<View> = {
    // Kinds are those of Vulkan's resources. Anything else is told apart by its line, or by its name.
    colour: memoryTypes ? 'kind' : hasStacks ? 'holder' : 'name',
    plot: layout ? 'heaps' : 'holders',
    pane: hasStacks && windowHeight >= tallWindow ? 'both' : 'map',
  };
  if (overviews.length === 2) {
    const pane = hasStacks && looks.pane === 'map' ? 'flame' : looks.pane;
    return { ...looks, pane, at: peakOf(last), since: peakOf(overviews[0]), tab: 'diff', measure: 'grew' };
  }
  if (last.ending === undefined) return { ...looks, at: last.events, follow: true };
  const failure = startingFailureOf(last);
  return failure === undefined ? { ...looks, at: peakOf(last) } : { ...looks, at: failure, tab: 'explain' };
}

/** A view without what these traces cannot show. An address may have been made for others. */
export function fitted(view: View, overviews: readonly Overview[]): View {
  const [shown, other] = view.side === 'a' ? overviews : overviews.toReversed();
  const within = ({ header, events }: Overview, at: number): number =>
    capabilitiesOf(header).history ? clamp(at, 0, events) : events;
  const { since = other && peakOf(other), zoom } = view;
  const isZoomInside = zoom !== undefined && zoom.from < shown.events;
  return {
    ...view,
    at: within(shown, view.at),
    follow: view.follow && shown.ending === undefined,
    side: other ? view.side : 'b',
    since: since === undefined ? undefined : within(other ?? shown, since),
    // Each trace has holders of its own.
    holder: other ? undefined : view.holder,
    pane: capabilitiesOf(shown.header).layout ? view.pane : 'flame',
    zoom: isZoomInside ? { from: zoom.from, to: Math.min(zoom.to, shown.events) } : undefined,
  };
}
