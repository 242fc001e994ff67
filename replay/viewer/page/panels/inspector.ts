import { distinctUntilChanged, filter, from, map, share, startWith, switchMap } from 'rxjs';
import { MemoryProperty } from '../../../../src/index.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import type { AllocationDetails, Life } from '../../protocol.js';
import {
  box,
  button,
  type Child,
  element,
  facts,
  fill,
  heading,
  link,
  nameText,
  note,
  refill,
  span,
} from '../kit/dom.js';
import { capitalised, formatExactly, formatFlags } from '../kit/format.js';
import { betweenClicks, latestMap } from '../kit/streams.js';
import type { BlockMap } from '../map/block-map.js';
import type { PageContext } from '../state/context.js';
import { eventList } from './events-panel.js';
import { requestFacts, stackList } from './inspector-facts.js';

const longestInTitle = 40;

function placeFacts(context: PageContext, map: BlockMap | undefined, details: AllocationDetails): Child {
  const { view, target, born } = details;
  if (!view) {
    const moment = born ?? 0;
    const where = born === undefined ? 'Go to the start' : 'Go to its birth';
    return note(
      'It is not live at this moment. ',
      link(where, () => context.jump(moment)),
    );
  }
  const { memoryTypes, words } = context.capabilities;
  const { heapIndex, propertyFlags } = context.overview.header.setup.device.types[view.memoryType];
  const placeOf = ({ id, block, offset }: typeof view) =>
    map && link(`${words.block} ${block}, offset ${formatCount(offset)}`, () => map.show(id));
  return facts(
    ['Name', (view.name?.length ?? 0) > longestInTitle && view.name],
    ['Size', formatExactly(view.size)],
    ['Kind', memoryTypes && view.kind],
    ['Place', placeOf(view)],
    ['Moves to', target && placeOf(target)],
    [
      'Memory',
      memoryTypes && `type ${view.memoryType}, heap ${heapIndex}: ${formatFlags(propertyFlags, MemoryProperty)}`,
    ],
    ['Mapped', view.persistentlyMapped ? 'for life' : view.mapCount > 0 && counted(view.mapCount, 'time')],
    ['Movable', view.movable && 'yes'],
    ['Freed', view.freed && 'yes; its range is held until the pass ends'],
  );
}

function fateOf(
  { overview, capabilities, trace }: PageContext,
  { lines, freed, collected, predatesTrace }: Life,
): string {
  const { words } = capabilities;
  const before = predatesTrace ? 'Made before the recording began. ' : '';
  if (!freed) {
    const open = trace.isRunning ? 'Still live.' : 'Still live where the trace stops.';
    return before + (overview.summary.destroyed ? `Never ${words.freed}.` : open);
  }
  const [first, last] = [lines[0], lines[lines.length - 1]];
  const ended = collected ? 'Taken by the garbage collector' : capitalised(words.freed);
  if (predatesTrace) return `${before}${ended} at event ${formatCount(last.event)}.`;
  const frames = last.frame - first.frame;
  return `${ended} ${counted(last.event - first.event, 'event')}${frames > 0 ? ` and ${counted(frames, 'frame')}` : ''} later.`;
}

function lifeLines(context: PageContext, life: Life | undefined): Child[] {
  if (!life) return [];
  const leftOut = life.leftOut > 0 && note(`${counted(life.leftOut, 'event')} before the last are not listed.`);
  return [heading('Life'), note(fateOf(context, life)), eventList(context, life.lines), leftOut];
}

/** The selected allocation: where it lies, who asked for what, and all that happened to it. */
export function inspector(context: PageContext, blockMap: BlockMap | undefined): HTMLElement {
  const { views, remote, capabilities } = context;
  const [title, place, origin, life] = [element('h2'), box('place'), box('request'), box('life')];
  const bar = box(
    'bar',
    title,
    blockMap && button('Zoom to it', 'Zoom the map to it (Z)', () => blockMap.zoomToSelection()),
    button('✕', 'Close (Esc)', () => views.set({ select: undefined }), 'quiet'),
  );
  const body = Object.assign(box('panel', place, ...(capabilities.history ? [origin, life] : [])), { tabIndex: 0 });
  const card = box('inspector card', bar, body);
  context.when('select').subscribe(({ select }) => {
    card.hidden = select === undefined;
  });
  const answers = context.when('select', 'at').pipe(
    filter(({ select }) => select !== undefined),
    latestMap(({ select, at }) => remote.call('allocation', select as number, at)),
    filter(({ id, targetOf }) => {
      // The target of a move is no allocation of the program's, and stands for the one that moves there.
      if (targetOf !== undefined && id === views.value.select) views.set({ select: targetOf });
      return targetOf === undefined;
    }),
    betweenClicks(body, context.closed),
    share(),
  );
  answers.subscribe((details) => {
    const { id, label } = details;
    fill(
      title,
      label === undefined ? `No such ${capabilities.words.allocation}` : nameText(label),
      span('muted', ` #${id}`),
    );
    refill(place, label !== undefined && placeFacts(context, blockMap, details));
  });
  answers
    .pipe(distinctUntilChanged((old, now) => old.id === now.id && old.born === now.born))
    .subscribe(({ label, stack, request }) => {
      const sections = [
        heading('Call stack'),
        stackList(stack),
        heading('Request'),
        requestFacts(request, capabilities),
      ];
      fill(origin, ...(label === undefined ? [] : sections));
    });
  answers
    .pipe(
      // In a running program, a life may end after it has been read.
      distinctUntilChanged(
        (old, now) => old.id === now.id && (context.trace.run === undefined || !old.view === !now.view),
      ),
      switchMap(({ id }) =>
        from(remote.call('life', id)).pipe(
          map((found) => lifeLines(context, found)),
          startWith([heading('Life'), note('Reading…')]),
        ),
      ),
    )
    .subscribe((children) => fill(life, ...children));
  return card;
}
