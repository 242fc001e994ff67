import { formatCount } from '../../../analysis/printable.js';
import { positionUnit } from '../../../analysis/walk.js';
import { choices } from '../kit/controls.js';
import { box, button, element, fill, span } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';

function status(context: PageContext): HTMLElement {
  const line = box('status');
  context.moments.subscribe(({ frame, time, position, text }) => {
    const { counts, header } = context.overview;
    fill(
      line,
      counts.frame > 0 && span('chip', `frame ${formatCount(frame)}`),
      time !== undefined && span('chip', `${(time / 1e6).toFixed(3)} s`),
      position !== undefined && span('chip', `${positionUnit(header)} ${formatCount(position)}`),
      element('span', { className: 'text', title: text }, text),
    );
  });
  return line;
}

/** The line under the timeline: what happened at this moment, and how the plots are drawn. */
export function timelineStatus(context: PageContext): HTMLElement {
  const { views, capabilities } = context;
  const plots = choices(
    {
      heaps: capabilities.memoryTypes ? ['Heaps', 'A plot for each heap (H)'] : ['Total', 'One plot of all memory (H)'],
      holders: ['Holders', 'Stack the live bytes by who holds the most (H)'],
    },
    context.valuesOf('plot'),
    (plot) => views.set({ plot }),
  );
  const zooms = box(
    'choices',
    button('−', 'Zoom the timeline out (-)', () => context.zoom(context.view.at, 2)),
    button('+', 'Zoom the timeline in (+)', () => context.zoom(context.view.at, 0.5)),
    button('All', 'Show the whole trace (0)', () => views.set({ zoom: undefined })),
  );
  return box('strip below', status(context), plots, zooms);
}
