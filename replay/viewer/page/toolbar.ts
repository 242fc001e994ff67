import { counted, formatCount } from '../../analysis/printable.js';
import { positionUnit } from '../../analysis/walk.js';
import { colourings } from '../protocol.js';
import type { PageContext } from './context.js';
import { box, button, element, fill, span } from './dom.js';
import type { BlockMap } from './map/block-map.js';

function goToPeak(context: PageContext): void {
  context.jump(context.overview.summary.peakEvent, { tab: 'explain' });
}

function eventField(context: PageContext): HTMLElement {
  const field = element('input', { type: 'text', inputMode: 'numeric', ariaLabel: 'Event', className: 'number' });
  const show = (): void => {
    field.value = formatCount(context.view.value.at);
  };
  field.style.width = `${formatCount(context.overview.events).length + 3}ch`;
  field.onchange = () => {
    const digits = field.value.replace(/[,_\s]/g, '');
    if (/^\d+$/.test(digits)) context.jump(Number(digits));
    show();
  };
  context.view.watch(['at'], show);
  return element('label', {}, 'Event', field, span('muted', `of ${formatCount(context.overview.events)}`));
}

function status({ shown, overview }: PageContext): HTMLElement {
  const line = box('status');
  shown.watch(['moment'], () => {
    if (!shown.value.moment) return;
    const { frame, time, position, text } = shown.value.moment;
    line.title = text;
    fill(
      line,
      overview.counts.frame > 0 && span('chip', `frame ${formatCount(frame)}`),
      time !== undefined && span('chip', `${(time / 1e6).toFixed(3)} s`),
      position !== undefined && span('chip', `${positionUnit(overview.header)} ${formatCount(position)}`),
      span('text', text),
    );
  });
  return line;
}

/** The buttons that move through time, and what happened at this moment. */
export function toolbar(context: PageContext): HTMLElement {
  const { view, overview } = context;
  const { frame, failure, pass, mark } = overview.counts;
  const steps = [
    button('|‹', 'Start (Home)', () => context.jump(0)),
    frame > 0 && button('‹‹', 'Previous frame (Shift+←)', () => context.step('frame', -1)),
    button('‹', 'Previous event (←)', () => context.jump(view.value.at - 1)),
    button('›', 'Next event (→)', () => context.jump(view.value.at + 1)),
    frame > 0 && button('››', 'Next frame (Shift+→)', () => context.step('frame', 1)),
    button('›|', 'End (End)', () => context.jump(overview.events)),
  ];
  const jumps = [
    button('Peak', 'Go to the most live bytes, and explain them (P)', () => goToPeak(context)),
    failure > 0 &&
      button(
        counted(failure, 'failure'),
        'Next failure (F)',
        () => context.step('failure', 1, { tab: 'explain' }),
        'alarm',
      ),
    pass > 0 &&
      button(`${formatCount(pass)} ${pass === 1 ? 'pass' : 'passes'}`, 'Next defragmentation pass (D)', () =>
        context.step('pass', 1),
      ),
    mark > 0 && button(counted(mark, 'mark'), 'Next mark (M)', () => context.step('mark', 1)),
  ];
  const zooms = [
    button('−', 'Zoom the timeline out (-)', () => context.zoom(view.value.at, 2)),
    button('+', 'Zoom the timeline in (+)', () => context.zoom(view.value.at, 0.5)),
    button('All', 'Show the whole trace (0)', () => view.set({ zoom: undefined })),
  ];
  return box(
    'toolbar',
    box('choices steps', ...steps),
    eventField(context),
    status(context),
    box('choices', ...jumps),
    box('choices', ...zooms),
  );
}

/** The keys, as the help lists them. */
export const keyHelp: [string, string][] = [
  ['← →', 'One event back or on'],
  ['Shift + ← →', 'One frame back or on'],
  ['Page Up, Page Down', 'A twentieth of the timeline back or on'],
  ['Home, End', 'The start, the end'],
  ['P', 'The peak'],
  ['F, D, M', 'The next failure, defragmentation pass or mark; with Shift, the one before'],
  ['+ −', 'Zoom the timeline'],
  ['[ ]', 'Select the allocation before or after'],
  ['Z', 'Zoom the map to the selection'],
  ['0', 'Undo both zooms'],
  ['C', 'The next colouring'],
  ['B', 'Compare with this moment'],
  ['/', 'Search'],
  ['Esc', 'Select nothing'],
];

function actionsOf(context: PageContext, map: BlockMap, back: boolean): Record<string, () => void> {
  const { view, window, overview } = context;
  const { at, colour } = view.value;
  const direction = back ? -1 : 1;
  const page = Math.max(1, (window.to - window.from) / 20);
  const step = (by: number) => (back ? context.step('frame', by) : context.jump(at + by));
  return {
    arrowleft: () => step(-1),
    arrowright: () => step(1),
    pageup: () => context.jump(at - page),
    pagedown: () => context.jump(at + page),
    home: () => context.jump(0),
    end: () => context.jump(overview.events),
    p: () => goToPeak(context),
    f: () => context.step('failure', direction, { tab: 'explain' }),
    d: () => context.step('pass', direction),
    m: () => context.step('mark', direction),
    '+': () => context.zoom(at, 0.5),
    '=': () => context.zoom(at, 0.5),
    '-': () => context.zoom(at, 2),
    '[': () => map.selectNeighbour(-1),
    ']': () => map.selectNeighbour(1),
    z: () => map.zoomToSelection(),
    0: () => view.set({ zoom: undefined, lens: undefined }),
    c: () => view.set({ colour: colourings[(colourings.indexOf(colour) + 1) % colourings.length] }),
    b: () => view.set({ since: at, tab: 'diff' }),
    '/': () => document.querySelector<HTMLElement>('input[type=search]')?.focus(),
    escape: () => view.set({ select: undefined, group: undefined }),
  };
}

export function followKeys(context: PageContext, map: BlockMap): void {
  const onKey = (event: KeyboardEvent): void => {
    if (event.target instanceof HTMLInputElement) return void (event.key === 'Enter' && event.target.blur());
    // Some keyboards need AltGr, which shows as Ctrl and Alt together, for brackets.
    const isShortcut = event.metaKey || event.ctrlKey !== event.altKey;
    if (isShortcut || document.querySelector('dialog[open]')) return;
    const action = actionsOf(context, map, event.shiftKey)[event.key.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    action();
  };
  addEventListener('keydown', onKey, { signal: context.signal });
}
