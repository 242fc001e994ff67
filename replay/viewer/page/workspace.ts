import { formatBytes } from '../../../src/internal.js';
import { counted } from '../../analysis/printable.js';
import { FlameGraph } from './flame/flame-graph.js';
import { followKeys } from './keys.js';
import { choices } from './kit/controls.js';
import { box, element, fill, span } from './kit/dom.js';
import { capitalised } from './kit/format.js';
import { BlockMap } from './map/block-map.js';
import { colourChoices } from './map/map-controls.js';
import { notices } from './notices.js';
import { inspector } from './panels/inspector.js';
import { sidebar } from './sidebar.js';
import type { PageContext } from './state/context.js';
import { followPresent } from './state/present.js';
import { Timeline } from './timeline/timeline.js';
import { timelineStatus } from './timeline/timeline-status.js';
import { toolbar } from './toolbar.js';

function totals(context: PageContext): HTMLElement {
  const { layout, words } = context.capabilities;
  const line = span('totals');
  context.moments.subscribe(({ at, heaps, liveAllocations, blocks }) => {
    const sum = (key: 'live' | 'device') => formatBytes(heaps.reduce((total, heap) => total + heap[key], 0));
    const live = `${sum('live')} in ${counted(liveAllocations, words.allocation)}`;
    line.title = layout ? `${live} · ${sum('device')} in ${counted(blocks, words.block)}` : live;
    fill(line, line.title).dataset.at = String(at);
  });
  return line;
}

/** The moment itself: where its memory lies, who holds it, or both. */
function pictures(context: PageContext, map: BlockMap | undefined): HTMLElement {
  const flame = new FlameGraph(context);
  if (!map) return box('pictures card', box('bar', element('h2', {}, 'Flame graph'), totals(context)), flame.element);
  const { block } = context.capabilities.words;
  const panes = choices(
    {
      map: [`${capitalised(block)}s`, 'Where the memory lies (G)'],
      flame: ['Flame graph', 'Who holds it (G)'],
      both: ['Both', 'One above the other (G)'],
    },
    context.valuesOf('pane'),
    (pane) => context.views.set({ pane }),
  );
  const colours = colourChoices(context);
  context.when('pane').subscribe(({ pane }) => {
    flame.element.hidden = pane === 'map';
    map.element.hidden = colours.hidden = pane === 'flame';
  });
  return box('pictures card', box('bar', panes, totals(context), colours), flame.element, map.element);
}

/** The page for an open trace. The inspector opens under the tabs, so that a click never moves what it was aimed at. */
export function workspace(context: PageContext): HTMLElement {
  const { layout, history } = context.capabilities;
  const map = layout ? new BlockMap(context) : undefined;
  followKeys(context, map);
  followPresent(context);
  const timeline =
    history && box('timeline card', toolbar(context), new Timeline(context).element, timelineStatus(context));
  return element(
    'main',
    { className: 'workspace' },
    box('wide', notices(context), timeline, pictures(context, map)),
    box('narrow', sidebar(context), inspector(context, map)),
  );
}
