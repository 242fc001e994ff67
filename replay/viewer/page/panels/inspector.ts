import { BufferUsage, type EventOf, ImageUsage, MemoryProperty } from '../../../../src/index.js';
import type { ImageDescription } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { formatNumbers } from '../../../import/format-numbers.js';
import type { AllocationDetails, Life } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, button, type Child, element, facts, fill, heading, link, note, span } from '../dom.js';
import { formatExactly, formatFlags } from '../format.js';
import type { BlockMap } from '../map/block-map.js';
import { coalesced } from '../remote.js';
import { eventList } from './events-panel.js';

function describeImage({ extent, format, mipLevels = 1, arrayLayers = 1, samples = 1 }: ImageDescription): string {
  const { width, height = 1, depth = 1 } = extent;
  const name = Object.keys(formatNumbers).find((key) => formatNumbers[key] === format) ?? `format ${format}`;
  const counts = Object.entries({ 'mip level': mipLevels, layer: arrayLayers, sample: samples });
  const more = counts.filter(([, count]) => count > 1).map(([noun, count]) => counted(count, noun));
  return [`${[width, height, ...(depth > 1 ? [depth] : [])].join('×')} ${name}`, ...more].join(', ');
}

function describeOptions({ options }: EventOf<'allocated'>): string {
  const parts = Object.entries(options).map(([key, value]) => {
    if (value === true) return key;
    return `${key}: ${key.endsWith('Flags') ? formatFlags(value as number, MemoryProperty) : value}`;
  });
  return parts.join(', ');
}

function requestFacts({ request, site }: AllocationDetails): Child[] {
  const siteFact: [string, Child] = [
    'Call site',
    site === undefined ? span('muted', 'not recorded') : span('code', site),
  ];
  if (!request) return [note('The trace does not hold the call that made it.'), facts(siteFact)];
  const { call, size, alignment, buffer, image, memoryTypeBits, dedication } = request;
  return [
    facts(
      ['Call', call],
      siteFact,
      ['Size', `${formatExactly(size)}, aligned to ${formatCount(alignment)}`],
      ['Image', image && image.extent.width > 0 && describeImage(image)],
      ['Usage', (buffer && formatFlags(buffer.usage, BufferUsage)) ?? (image && formatFlags(image.usage, ImageUsage))],
      ['Options', describeOptions(request)],
      ['Type bits', memoryTypeBits !== undefined && `0x${memoryTypeBits.toString(16)}`],
      ['Dedicated', dedication && `${dedication} by the driver`],
    ),
  ];
}

function placeFacts(context: PageContext, { view, born }: AllocationDetails): Child {
  if (!view)
    return note(
      'It is not live at this moment. ',
      born !== undefined && link('Go to its birth', () => context.jump(born)),
    );
  const { heapIndex, propertyFlags } = context.overview.header.setup.device.types[view.memoryType];
  return facts(
    ['Size', formatExactly(view.size)],
    ['Kind', view.kind],
    ['Place', `block ${view.block}, offset ${formatCount(view.offset)}`],
    [
      'Memory',
      !context.overview.header.setup.virtual &&
        `type ${view.memoryType}, heap ${heapIndex}: ${formatFlags(propertyFlags, MemoryProperty)}`,
    ],
    ['Mapped', view.persistentlyMapped ? 'for life' : view.mapCount > 0 && counted(view.mapCount, 'time')],
    ['Movable', view.movable && 'yes'],
    ['Freed', view.freed && 'yes; its range is held until the pass ends'],
  );
}

function lifeLines(context: PageContext, { lines, leftOut, freed }: Life): Child[] {
  const [first, last] = [lines[0], lines.at(-1)];
  const frames = (last?.frame ?? 0) - (first?.frame ?? 0);
  const andFrames = frames > 0 ? ` and ${counted(frames, 'frame')}` : '';
  const open = context.overview.summary.destroyed ? 'Never freed.' : 'Still live where the trace stops.';
  return [
    note(freed && last ? `Freed ${counted(last.event - first.event, 'event')}${andFrames} later.` : open),
    eventList(context, lines),
    leftOut > 0 && note(`${counted(leftOut, 'event')} before the last are not listed.`),
  ];
}

/** The selected allocation: where it lies, what was asked for, and all that happened to it. */
export function inspector(context: PageContext, map: BlockMap): HTMLElement {
  const { view, remote } = context;
  const [title, place, request, life] = [element('h2'), box('place'), box('request'), box('life')];
  const bar = box(
    'bar',
    title,
    button('Zoom to it', 'Zoom the map to this allocation (Z)', () => map.zoomToSelection()),
    button('✕', 'Close (Esc)', () => view.set({ select: undefined })),
  );
  const card = box(
    'inspector card',
    bar,
    box('columns', place, ...(context.overview.summary.snapshot ? [] : [request, life])),
  );
  const showDetails = coalesced(async () => {
    const { select, at } = view.value;
    if (select === undefined) return;
    const details = await remote.call('allocation', select, at);
    fill(title, details.label ?? 'No such allocation', span('muted', ` #${select}`));
    fill(place, heading('Now'), details.label !== undefined && placeFacts(context, details));
    fill(request, heading('Request'), ...requestFacts(details));
  });
  view.watch(['select', 'at'], showDetails);
  view.watch(['select'], async () => {
    const { select } = view.value;
    card.hidden = select === undefined;
    if (select === undefined) return;
    fill(life, heading('Life'), note('Reading…'));
    const found = await remote.call('life', select);
    if (select === view.value.select) fill(life, heading('Life'), ...(found ? lifeLines(context, found) : []));
  });
  return card;
}
