import { formatBytes } from '../../../../src/internal.js';
import type { Change, Totals } from '../../../analysis/diff/diff.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { capabilitiesOf } from '../../../trace/capabilities.js';
import type { Difference } from '../../protocol.js';
import { box, button, type Child, element, fill, heading, link, nameText, note, row, span, table } from '../kit/dom.js';
import { capitalised } from '../kit/format.js';
import { filterKeys, type PageContext } from '../state/context.js';
import type { OpenTrace } from '../state/open-trace.js';
import { peakOf } from '../state/start.js';
import { keepFilled, type Tab } from './tab.js';

export function compareWithThisMoment({ views, view, other }: PageContext): void {
  // With two traces, the other moment is in the other trace.
  views.jump(other ? { tab: 'diff' } : { since: view.at, tab: 'diff', measure: 'grew' });
}

function signed(value: number, format: (value: number) => string): HTMLElement {
  if (value === 0) return span('muted', '0');
  return value > 0 ? span('grew', `+${format(value)}`) : span('shrank', `−${format(-value)}`);
}

function changeTable(title: string, changes: readonly Change[], choose?: (label: string) => void): Child[] {
  const labels = changes.map(({ label }) => label);
  const rows = changes.map(({ label, change, before, after }) => {
    const name = box(
      '',
      nameText(label, labels),
      box('site', `${formatBytes(before.bytes)} → ${formatBytes(after.bytes)}`),
    );
    return row(
      [name, signed(change.count, formatCount), signed(change.bytes, formatBytes)],
      choose && (() => choose(label)),
    );
  });
  return rows.length === 0 ? [] : [heading(`By ${title.toLowerCase()}`), table([title, 'Count', 'Change'], rows)];
}

function totalsTable({ capabilities, other, filter }: PageContext, { before, after }: Difference): HTMLElement {
  const { words, layout } = capabilities;
  const total = (label: string, key: keyof Totals, format: (value: number) => string) =>
    row([capitalised(label), format(before[key]), format(after[key]), signed(after[key] - before[key], format)]);
  // Blocks are shared, so no part of the allocations has device memory of its own.
  const isWhole = filter.search === '' && filter.holder === undefined && filter.box === undefined;
  const rows = [
    total(words.liveMemory, 'liveBytes', formatBytes),
    ...(layout && isWhole ? [total(words.deviceMemory, 'deviceBytes', formatBytes)] : []),
    total(`${words.allocation}s`, 'liveAllocations', formatCount),
  ];
  const made = table([isWhole ? '' : 'Of those shown', ...(other ? ['A', 'B'] : ['Before', 'After']), 'Change'], rows);
  return Object.assign(made, { className: 'sums' });
}

function sideLine(letter: string, { name, overview }: OpenTrace, at: number, go: (at: number) => void): HTMLElement {
  const peak = peakOf(overview);
  const moments = capabilitiesOf(overview.header).history
    ? [
        span('muted', at === peak ? ` at its peak, event ${formatCount(at)}` : ` at event ${formatCount(at)}`),
        at !== peak && link('peak', () => go(peak)),
        at !== overview.events && link('end', () => go(overview.events)),
      ]
    : [];
  return element(
    'p',
    { className: 'side-line' },
    span('letter', letter),
    element('strong', {}, nameText(name)),
    ...moments,
  );
}

function ends(context: PageContext, at: number, since: number): Child[] {
  const { trace, other, view, views } = context;
  if (!other) {
    const swap = link(`event ${formatCount(since)}`, () => context.jump(since, { since: at }));
    return [element('p', { className: 'answer' }, 'From ', swap, ` to event ${formatCount(at)}`)];
  }
  const lines = [
    sideLine(view.side === 'a' ? 'B' : 'A', other, since, (moment) => views.jump({ since: moment })),
    sideLine(view.side.toUpperCase(), trace, at, (moment) => context.jump(moment)),
  ];
  return view.side === 'a' ? lines.reverse() : lines;
}

async function render(context: PageContext): Promise<Child[]> {
  const { views, remote, filter, other } = context;
  const { since, at } = context.view;
  if (since === undefined || (since === at && !other)) {
    const advice =
      since === undefined ? 'Choose a moment to compare with, then go to another.' : 'Now go to another moment.';
    return [note(`${advice} The flame graph can then show what grew. To compare with another trace, drop it here.`)];
  }
  await context.setBaseline();
  const difference = await remote.call('difference', at, filter);
  const { byName, bySite, byKind, byMemoryType, leftOut } = difference;
  return [
    ...ends(context, at, since),
    totalsTable(context, difference),
    byName.length + bySite.length + byKind.length === 0 && note('No group differs.'),
    ...changeTable('Name', byName, (label) => views.jump({ search: label })),
    ...changeTable('Line', bySite),
    leftOut > 0 && note(`${counted(leftOut, 'group')} that changed less are not listed.`),
    ...changeTable('Kind', byKind),
    ...changeTable('Memory type', byMemoryType),
  ];
}

/** What grew and what shrank from one moment to another, of this trace or of two: the figures of `vkledger diff`. */
export const diffTab: Tab = {
  name: 'diff',
  title: 'Diff',
  isOffered: ({ capabilities, other }) => capabilities.history || other !== undefined,
  show(context, panel) {
    const result = box('result');
    const actions = box(
      'actions',
      button('Compare with this moment', 'Keep this moment as the other one (B)', () => compareWithThisMoment(context)),
      button('With the start', '', () => context.views.jump({ since: 0, measure: 'grew' })),
    );
    fill(panel, !context.other && actions, result);
    keepFilled(context, diffTab, result, context.whenSettled('tab', 'since', ...filterKeys), () => render(context));
  },
};
