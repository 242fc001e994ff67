// Which blocks the map shows, and in what order.
import type { Lane } from '../../protocol.js';
import type { View } from '../state/view.js';

const figures = {
  waste: (lane: Lane) => lane.wasteBytes,
  holes: (lane: Lane) => lane.holes,
  largest: (lane: Lane) => lane.largestHoleBytes,
  used: (lane: Lane) => lane.usedBytes,
  size: (lane: Lane) => lane.size,
  type: (lane: Lane) => lane.memoryType,
  pool: (lane: Lane) => lane.pool ?? 0,
};

const comparisons: Record<string, (value: number, limit: number) => boolean> = {
  '<': (value, limit) => value < limit,
  '<=': (value, limit) => value <= limit,
  '>': (value, limit) => value > limit,
  '>=': (value, limit) => value >= limit,
  '=': (value, limit) => value === limit,
};

const condition =
  /^(?:([a-z]+)(?: hole)?\s*([<>]=?|=)\s*(\d+(?:\.\d+)?)\s?(?:([kmg])(?:i?b)?|b|(%))?|(?:[a-z]+ ?)?#?(\d+))(?:[\s,]+|$)/;

type LaneTest = (lane: Lane) => boolean;

/** Conditions such as `holes>10 waste>=25% largest<1M`, or a block's number. Gives what is wrong, if anything is. */
export function parseBlockQuery(text: string): LaneTest | string {
  const tests: LaneTest[] = [];
  for (let rest = text.trim().toLowerCase(); rest !== ''; ) {
    const [whole, name, sign, number, unit, percent, block] = condition.exec(rest) ?? [];
    if (whole === undefined || (name !== undefined && !Object.hasOwn(figures, name))) {
      return `Give a number, or conditions such as holes>10 or waste>25% on ${Object.keys(figures).join(', ')}.`;
    }
    const figure = figures[name as keyof typeof figures];
    const limit = Number(number) * 1024 ** (unit ? 1 + 'kmg'.indexOf(unit) : 0);
    if (block !== undefined) tests.push((lane) => lane.block === Number(block));
    else tests.push((lane) => comparisons[sign](percent ? (100 * figure(lane)) / lane.size : figure(lane), limit));
    rest = rest.slice(whole.length);
  }
  return (lane) => tests.every((test) => test(lane));
}

/** The lanes to show, from the top. A query that makes no sense hides none. */
export function arrange(
  lanes: readonly Lane[],
  { blocks, order, ascending }: Pick<View, 'blocks' | 'order' | 'ascending'>,
): Lane[] {
  const test = parseBlockQuery(blocks);
  const shown = typeof test === 'string' ? [...lanes] : lanes.filter(test);
  if (order === 'place') return shown;
  const figure = figures[order];
  return shown.sort((first, second) => (ascending ? 1 : -1) * (figure(first) - figure(second)));
}
