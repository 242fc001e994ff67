import { counted } from '../../analysis/printable.js';
import type { PageContext } from './context.js';
import { box, button, element, span } from './dom.js';
import { BlockMap } from './map/block-map.js';
import { diffPanel } from './panels/diff-panel.js';
import { eventsPanel } from './panels/events-panel.js';
import { explainPanel } from './panels/explain-panel.js';
import { inspector } from './panels/inspector.js';
import { leaksPanel } from './panels/leaks-panel.js';
import { livePanel } from './panels/live-panel.js';
import { whenSettled } from './remote.js';
import { Timeline } from './timeline/timeline.js';
import { followKeys, toolbar } from './toolbar.js';
import { formatAddress, parseAddress, tabs, type View } from './view.js';

const panels = { live: livePanel, explain: explainPanel, leaks: leaksPanel, diff: diffPanel, events: eventsPanel };

function sidebar(context: PageContext): HTMLElement {
  const { view } = context;
  const search = element('input', { type: 'search', placeholder: 'Search by name, or #id', ariaLabel: 'Search' });
  search.oninput = () => view.set({ search: search.value, group: undefined, tab: 'live' });
  view.watch(['search'], () => {
    if (search.value !== view.value.search) search.value = view.value.search;
  });
  const offered = context.overview.summary.snapshot ? (['live', 'explain'] as const) : tabs;
  const parts = offered.map((tab) => {
    const handle = button(tab[0].toUpperCase() + tab.slice(1), '', () => view.set({ tab }));
    const panel = Object.assign(panels[tab](context), { role: 'tabpanel', id: `${tab}-panel` });
    handle.role = 'tab';
    view.watch(['tab'], () => {
      handle.ariaSelected = String(view.value.tab === tab);
      panel.hidden = view.value.tab !== tab;
    });
    return { handle, panel };
  });
  const handles = element('div', { className: 'tabs', role: 'tablist' }, ...parts.map(({ handle }) => handle));
  return box('side card', box('bar', search), handles, ...parts.map(({ panel }) => panel));
}

/** What the reader should know before trusting the picture. */
function notices({ overview }: PageContext): HTMLElement[] {
  const { truncated, damage, pendingDriverCall, skippedEvents, notes, snapshot, estimatedSizes } = overview.summary;
  const warnings = [
    truncated && `The file ends early${damage ? `: ${damage.replace(/\.$/, '')}` : ''}. What comes before is shown.`,
    pendingDriverCall && `The program died inside the driver's ${pendingDriverCall}.`,
  ].filter(Boolean);
  const remarks = [
    ...(snapshot ? ['This file is one moment, and has no history.'] : []),
    ...(skippedEvents > 0 ? [`The recording begins after ${counted(skippedEvents, 'event')} of the program.`] : []),
    ...(estimatedSizes ? ['Image sizes are estimates.'] : []),
    ...notes,
  ];
  const [first, ...rest] = remarks;
  const summary = element(
    'summary',
    {},
    first,
    rest.length > 0 && span('muted', ` ${counted(rest.length, 'more note')}`),
  );
  return [
    ...(warnings.length > 0
      ? [element('div', { className: 'notice warning', role: 'alert' }, warnings.join(' '))]
      : []),
    ...(rest.length > 0
      ? [element('details', { className: 'notice' }, summary, ...rest.map((text) => element('p', {}, text)))]
      : []),
    ...(remarks.length === 1 ? [box('notice', first)] : []),
  ];
}

function followAddress({ view, overview, signal }: PageContext): void {
  // Browsers limit how often the address may change.
  const write = whenSettled(
    () => signal.aborted || history.replaceState(null, '', `#${formatAddress(view.value)}`),
    150,
  );
  view.watch(Object.keys(view.value) as (keyof View)[], write);
  addEventListener('hashchange', () => view.set(parseAddress(location.hash, overview.events, {})), { signal });
}

/** The page for an open trace. */
export function workspace(context: PageContext): HTMLElement {
  const map = new BlockMap(context);
  followKeys(context, map);
  followAddress(context);
  return element(
    'main',
    { className: 'workspace' },
    ...notices(context),
    ...(context.overview.summary.snapshot ? [] : [toolbar(context), new Timeline(context).element]),
    box('lower', box('middle', map.element, inspector(context, map)), sidebar(context)),
  );
}
