import { formatBytes } from '../../../../src/internal.js';
import type { Change } from '../../../analysis/diff.js';
import { formatCount } from '../../../analysis/printable.js';
import type { Difference } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, button, type Child, element, facts, fill, heading, link, note, row, span, table } from '../dom.js';
import { coalesced, whenSettled } from '../remote.js';

function signed(value: number, format: (value: number) => string): HTMLElement {
  if (value === 0) return span('muted', '0');
  return value > 0 ? span('grew', `+${format(value)}`) : span('shrank', `−${format(-value)}`);
}

function changeTable(title: string, changes: readonly Change[]): Child[] {
  const rows = changes.map(({ label, change, after }) => {
    return row([label, signed(change.count, formatCount), signed(change.bytes, formatBytes), formatBytes(after.bytes)]);
  });
  return rows.length === 0
    ? []
    : [heading(`By ${title.toLowerCase()}`), table([title, 'Count', 'Change', 'Now'], rows)];
}

function render({ change, byName, byKind, byMemoryType, nameCount }: Difference): Child[] {
  return [
    facts(
      ['Live', signed(change.liveBytes, formatBytes)],
      ['Allocations', signed(change.liveAllocations, formatCount)],
      ['Device memory', signed(change.deviceBytes, formatBytes)],
    ),
    ...changeTable('Name', byName),
    byName.length < nameCount &&
      note(`Of ${formatCount(nameCount)} names, those that grew and shrank most are listed.`),
    ...changeTable('Kind', byKind),
    ...changeTable('Memory type', byMemoryType),
  ];
}

/** What grew and what shrank between a moment that the user has set and this one. */
export function diffPanel(context: PageContext): HTMLElement {
  const { view, remote } = context;
  const result = box('result');
  const show = coalesced(async () => {
    const { tab, since, at } = view.value;
    if (tab !== 'diff') return;
    if (since === undefined || since === at) {
      const advice =
        since === undefined ? 'Choose a moment to compare with, then go to another.' : 'Now go to another moment.';
      return void fill(result, note(`${advice} The map will dim all that is older.`));
    }
    const difference = await remote.call('difference', since, at);
    const other = link(`event ${formatCount(since)}`, () => context.jump(since, { since: at }));
    fill(
      result,
      element('p', { className: 'answer' }, 'From ', other, ` to event ${formatCount(at)}`),
      ...render(difference),
    );
  });
  view.watch(['at'], whenSettled(show));
  view.watch(['tab', 'since'], show);
  const actions = box(
    'actions',
    button('Compare with this moment', 'Keep this moment as the other one (B)', () =>
      view.set({ since: view.value.at }),
    ),
    button('With the start', '', () => view.set({ since: 0 })),
  );
  return box('panel', actions, result);
}
