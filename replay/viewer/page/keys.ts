import { filter, fromEvent, takeUntil } from 'rxjs';
import { colourings } from '../protocol.js';
import { otherSide } from './files/title.js';
import { button, element, facts } from './kit/dom.js';
import type { BlockMap } from './map/block-map.js';
import { compareWithThisMoment } from './panels/diff-panel.js';
import type { PageContext } from './state/context.js';
import { panes } from './state/view.js';
import { goToPeak } from './toolbar.js';

/** What a key acts on. `direction` is −1 with Shift. */
interface Press {
  readonly context: PageContext;
  readonly map: BlockMap | undefined;
  readonly direction: 1 | -1;
}

/** A line of the help, and what each of its keys does. */
interface Binding {
  readonly help: [keys: string, effect: string];
  readonly actions: Readonly<Record<string, (press: Press) => void>>;
  /** It moves through time, which a dump does not have. */
  readonly needsHistory?: boolean;
}

const nextOf = <T>(values: readonly T[], current: T): T => values[(values.indexOf(current) + 1) % values.length];

function stepBy({ context, direction }: Press, steps: number): void {
  if (direction < 0) void context.step('frame', steps);
  else context.move(context.view.at + steps);
}

function pageBy({ context }: Press, pages: number): void {
  context.move(context.view.at + pages * Math.max(1, (context.window.to - context.window.from) / 20));
}

/** Undoes the narrowest choice first. */
function letGo({ context: { views, view } }: Press): void {
  if (view.select !== undefined) views.set({ select: undefined });
  else if ((view.group ?? view.box ?? view.holder) === undefined) views.set({ search: '' });
  else views.set({ group: undefined, box: undefined, holder: undefined });
}

const zoomIn = ({ context }: Press): void => context.zoom(context.view.at, 0.5);

const timeBindings: Binding[] = [
  {
    help: ['← →', 'One event back or on; with Shift, one frame'],
    actions: { arrowleft: (press) => stepBy(press, -1), arrowright: (press) => stepBy(press, 1) },
  },
  {
    help: ['Page Up, Page Down', 'A twentieth of the timeline; or a page of the map or list that has the focus'],
    actions: { pageup: (press) => pageBy(press, -1), pagedown: (press) => pageBy(press, 1) },
  },
  {
    help: ['Home, End', 'The start; the end, or the present of a running program'],
    actions: { home: ({ context }) => context.jump(0), end: ({ context }) => context.jumpToEnd() },
  },
  { help: ['P', 'The peak'], actions: { p: ({ context }) => goToPeak(context) } },
  {
    help: ['F, D, M', 'The next failure, defragmentation pass or mark; with Shift, the one before'],
    actions: {
      f: ({ context, direction }) => context.step('failure', direction, { tab: 'explain' }),
      d: ({ context, direction }) => context.step('pass', direction),
      m: ({ context, direction }) => context.step('mark', direction),
    },
  },
  {
    help: ['N', 'The next move of a defragmentation; with Shift, the one before'],
    actions: { n: ({ map, direction }) => map?.selectMove(direction) },
  },
  {
    help: ['+ −', 'Zoom the timeline'],
    actions: { '+': zoomIn, '=': zoomIn, '-': ({ context }) => context.zoom(context.view.at, 2) },
  },
  {
    help: ['H', 'Stack the timeline by holder, or show the heaps'],
    actions: { h: ({ context: { views, view } }) => views.set({ plot: view.plot === 'heaps' ? 'holders' : 'heaps' }) },
  },
  { help: ['B', 'Compare with this moment'], actions: { b: ({ context }) => compareWithThisMoment(context) } },
];

const bindings: Binding[] = [
  ...timeBindings.map((binding) => ({ ...binding, needsHistory: true })),
  {
    help: ['X', 'The other of two traces'],
    actions: { x: ({ context: { other, views } }) => other && views.jump(otherSide(views.value)) },
  },
  {
    help: ['G', 'The map, the flame graph or both'],
    actions: { g: ({ context: { views, view }, map }) => map && views.set({ pane: nextOf(panes, view.pane) }) },
  },
  {
    help: ['[ ]', 'Select the allocation before or after'],
    actions: { '[': ({ map }) => map?.selectNeighbour(-1), ']': ({ map }) => map?.selectNeighbour(1) },
  },
  {
    help: ['Z, 0', 'Zoom the map to the selection; undo both zooms'],
    actions: {
      z: ({ map }) => map?.zoomToSelection(),
      0: ({ context }) => context.views.set({ zoom: undefined, lens: undefined }),
    },
  },
  {
    help: ['C', 'The next colouring'],
    actions: { c: ({ context: { views, view } }) => views.set({ colour: nextOf(colourings, view.colour) }) },
  },
  {
    help: ['/', 'Search'],
    actions: { '/': () => document.querySelector<HTMLElement>('input[type=search]')?.focus() },
  },
  { help: ['Esc', 'Leave a field; then drop the selection, the filters and the search'], actions: { escape: letGo } },
];

const presses = fromEvent<KeyboardEvent>(window, 'keydown');
const isTyping = ({ target }: Event): boolean => target instanceof HTMLInputElement && target.type !== 'checkbox';

/** The keys that the browser should have. */
function isForBrowser(event: KeyboardEvent): boolean {
  // Some keyboards need AltGr, which shows as Ctrl and Alt together, for brackets.
  const isShortcut = event.metaKey || event.ctrlKey !== event.altKey;
  const pagesList = event.key.startsWith('Page') && (event.target as Element).closest?.('.scroller, .panel') != null;
  return isShortcut || pagesList || document.querySelector('dialog[open]') !== null;
}

function leaveField(event: KeyboardEvent): void {
  const field = event.target as HTMLInputElement;
  if (event.key !== 'Enter' && event.key !== 'Escape') return;
  // Escape would clear a search, and must not send a moment that is half typed.
  event.preventDefault();
  if (event.key === 'Escape' && field.closest('.event-field')) field.value = '';
  field.blur();
}

export function followKeys(context: PageContext, map: BlockMap | undefined): void {
  const offered = bindings.filter(({ needsHistory }) => context.capabilities.history || !needsHistory);
  const actions = new Map(offered.flatMap((binding) => Object.entries(binding.actions)));
  presses.pipe(takeUntil(context.closed)).subscribe((event) => {
    if (isTyping(event)) return leaveField(event);
    const action = isForBrowser(event) ? undefined : actions.get(event.key.toLowerCase());
    if (action) event.preventDefault();
    action?.({ context, map, direction: event.shiftKey ? -1 : 1 });
  });
}

const mouseHelp: [string, string][] = [
  ['Timeline', 'Drag to scrub, turn the wheel to zoom, Shift+drag to pan, double-click for all of it'],
  ['Map', 'Click to select, double-click or Ctrl+wheel to zoom, drag to pan'],
  [
    'Flame graph',
    'Click a frame to see only what it holds, and the top row for all; or Tab to it, then ↓, the arrows and Enter',
  ],
];

/** The list of keys, which `?` opens. */
export function keyDialog(): HTMLDialogElement {
  const dialog: HTMLDialogElement = element(
    'dialog',
    { ariaLabel: 'Keys' },
    element('h2', {}, 'Keys and mouse'),
    facts(...bindings.map(({ help }) => help), ...mouseHelp),
    button('Close', '', () => dialog.close()),
  );
  presses.pipe(filter((event) => event.key === '?' && !isTyping(event))).subscribe(() => dialog.showModal());
  return dialog;
}
