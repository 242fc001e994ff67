// What stands around the map's picture.
import { combineLatest, distinctUntilChanged, map } from 'rxjs';
import { formatCount } from '../../../analysis/printable.js';
import { type Colouring, Look, type MomentView } from '../../protocol.js';
import { choices, textField } from '../kit/controls.js';
import { box, button, fill, span, swatch } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';
import type { BlockOrder } from '../state/view.js';
import { arrange, parseBlockQuery } from './block-query.js';
import { figureWidths } from './map-layout.js';
import { shadeName } from './map-picture.js';

export function colourChoices(context: PageContext): HTMLElement {
  const { memoryTypes, history } = context.capabilities;
  const options = choices<Colouring>(
    {
      kind: memoryTypes && ['kind', 'Buffer or image (C)'],
      name: ['name', 'The largest groups of names at this moment (C)'],
      holder: ['holder', 'Those who hold the most, as on the stacked timeline (C)'],
      age: history && ['age', 'How long ago each was made (C)'],
    },
    context.valuesOf('colour'),
    (colour) => context.views.set({ colour }),
  );
  return box('colours', span('muted', 'Colour'), options);
}

/** Each click on a heading goes on: the most first, the least first, and the order of the blocks again. */
function sortHeading(
  context: PageContext,
  order: Exclude<BlockOrder, 'place'>,
  label: string,
  title: string,
): HTMLElement {
  const { views } = context;
  const next = (): void => {
    const { order: current, ascending } = views.value;
    views.set({
      order: current === order && ascending ? 'place' : order,
      ascending: current === order && !ascending,
      scroll: 0,
    });
  };
  const made = button(label, `Sort by ${title}`, next, 'link sort');
  made.style.width = `${figureWidths[order]}px`;
  context.when('order', 'ascending').subscribe((view) => {
    made.ariaPressed = String(view.order === order);
    made.dataset.arrow = view.order !== order ? '' : view.ascending ? '↑ ' : '↓ ';
  });
  return made;
}

/** The filter of the blocks, and the headings of their figures. Holes are of interest only where they are real. */
export function mapHeadings(context: PageContext): HTMLElement {
  const { views, capabilities } = context;
  const { block, hole } = capabilities.words;
  const properties = {
    type: 'text',
    placeholder: `Filter ${block}s: holes>10 waste>25%`,
    ariaLabel: `Filter ${block}s`,
    title: `The number of a ${block}, or conditions on waste, holes, largest, used, size, type and pool`,
  };
  const field = textField(properties, context.valuesOf('blocks'), (blocks) => views.set({ blocks, scroll: 0 }));
  const verdict = span('status muted');
  combineLatest([context.when('blocks'), context.moments]).subscribe(([view, { lanes }]) => {
    const problem = parseBlockQuery(view.blocks);
    const count = () =>
      `${formatCount(arrange(lanes, { ...view, order: 'place' }).length)} of ${formatCount(lanes.length)}`;
    field.ariaInvalid = String(typeof problem === 'string');
    verdict.title = typeof problem === 'string' ? problem : view.blocks.trim() && count();
    fill(verdict, verdict.title);
  });
  const reset = button('Reset zoom', `Show the whole ${block} again (0)`, () => views.set({ lens: undefined }));
  context.when('lens').subscribe(({ lens }) => {
    reset.hidden = lens === undefined;
  });
  const headings = box(
    'figures',
    sortHeading(context, 'waste', 'waste', `the free bytes of each ${block}`),
    sortHeading(context, 'holes', 'holes', `the number of ${hole}s`),
    sortHeading(context, 'largest', 'largest', `the largest ${hole}`),
  );
  return capabilities.realLayout ? box('strip', field, verdict, reset, headings) : box('strip', verdict, reset);
}

function keysOf({ legend, colouring, looks, moves }: MomentView): [colour: string, label: string, shape?: string][] {
  const keys: ReturnType<typeof keysOf> = legend.map(({ shade, label }) => [shadeName(colouring, shade), label]);
  if (looks.some((look) => look & Look.Dimmed)) keys.push(['dimmed', 'the rest', 'low']);
  keys.push(['hole', 'free', 'outlined']);
  if (moves.length > 0) keys.push(['muted', `target of a move (${formatCount(moves.length / 2)})`, 'hatched']);
  return keys;
}

export function mapLegend(context: PageContext): HTMLElement {
  const legend = box('legend');
  context.moments
    .pipe(
      map(keysOf),
      distinctUntilChanged((old, now) => JSON.stringify(old) === JSON.stringify(now)),
    )
    .subscribe((keys) => fill(legend, ...keys.map((key) => swatch(...key))));
  return legend;
}
