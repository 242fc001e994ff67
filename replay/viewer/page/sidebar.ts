import { combineLatest, distinctUntilChanged, map, startWith } from 'rxjs';
import { textField } from './kit/controls.js';
import { box, button, type Child, element, fill, nameText, span } from './kit/dom.js';
import { tabs } from './panels/tabs.js';
import type { PageContext } from './state/context.js';

function searchField(context: PageContext): HTMLElement {
  const properties = {
    type: 'search',
    placeholder: 'Search by name, or #id',
    ariaLabel: 'Search',
    title: 'Part of a name, in which # stands for a number and * for anything (/)',
  };
  return textField(properties, context.valuesOf('search'), (search) => {
    context.views.set({ search, group: undefined, tab: context.view.tab === 'diff' ? 'diff' : 'live' });
  });
}

/** What the map and the tables have been narrowed down to. */
function filterChips(context: PageContext): HTMLElement {
  const chips = box('filters');
  const chip = (key: 'box' | 'holder', label: string | undefined): Child => {
    const drop = () => context.views.jump({ [key]: undefined });
    return (
      label !== undefined &&
      span('filter', span('muted', 'Only'), nameText(label), button('✕', 'Show all (Esc)', drop, 'quiet'))
    );
  };
  // A box keeps its label through moments at which it holds nothing.
  const labels = new Map<string, string>();
  combineLatest([context.when('box', 'holder'), context.moments.pipe(startWith(undefined))])
    .pipe(
      map(([{ box: key, holder }, moment]) => {
        if (moment?.filter.box && moment.boxLabel !== undefined) labels.set(moment.filter.box.key, moment.boxLabel);
        return [key === undefined ? undefined : (labels.get(key) ?? 'one box of the flame graph'), holder];
      }),
      distinctUntilChanged((old, now) => old[0] === now[0] && old[1] === now[1]),
    )
    .subscribe(([boxLabel, holder]) => fill(chips, chip('box', boxLabel), chip('holder', holder)));
  return chips;
}

/** The search, and the tabs that suit the trace. */
export function sidebar(context: PageContext): HTMLElement {
  const { views } = context;
  const offered = tabs.filter((tab) => tab.isOffered?.(context) ?? true);
  context
    .when('tab')
    .subscribe(({ tab }) => offered.some(({ name }) => name === tab) || views.set({ tab: offered[0].name }));
  const parts = offered.map(({ name, title, show }) => {
    const handle = Object.assign(
      button(title, '', () => views.set({ tab: name })),
      { role: 'tab' },
    );
    const panel = Object.assign(box('panel'), { role: 'tabpanel', id: `${name}-panel`, ariaLabel: title, tabIndex: 0 });
    context.when('tab').subscribe(({ tab }) => {
      handle.ariaSelected = String(tab === name);
      panel.hidden = tab !== name;
    });
    show(context, panel);
    return { handle, panel };
  });
  const handles = element('div', { className: 'tabs', role: 'tablist' }, ...parts.map(({ handle }) => handle));
  return box(
    'answers card',
    box('bar', searchField(context)),
    filterChips(context),
    handles,
    ...parts.map(({ panel }) => panel),
  );
}
