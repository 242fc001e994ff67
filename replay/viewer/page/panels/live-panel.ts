import { formatBytes } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import type { GroupOrder, LiveTable } from '../../protocol.js';
import type { PageContext } from '../context.js';
import { box, type Child, element, fill, link, note, row, shareBar, span, table } from '../dom.js';
import { coalesced, whenSettled } from '../remote.js';

const titles: Record<GroupOrder, string> = { label: 'Name', count: 'Count', bytes: 'Total', largest: 'Largest' };

function headings({ view }: PageContext): Child[] {
  const { sort, reversed } = view.value;
  return Object.entries(titles).map(([order, title]) => {
    const arrow = order !== sort ? '' : (order === 'label') === reversed ? ' ↓' : ' ↑';
    return link(title + arrow, () => view.set({ sort: order as GroupOrder, reversed: order === sort && !reversed }));
  });
}

function rowsOf({ view }: PageContext, { rows, members, bytes: total }: LiveTable): HTMLTableRowElement[] {
  return rows.flatMap(({ key, label, count, bytes, largest }) => {
    const open = key === view.value.group;
    const cells = [
      shareBar(`${open ? '▾' : '▸'} ${label}`, bytes / total),
      formatCount(count),
      formatBytes(bytes),
      formatBytes(largest),
    ];
    const group = row(cells, () => view.set({ group: open ? undefined : key }), open ? 'chosen' : '');
    if (!open) return [group];
    const listed = members.map(({ id, name, block, size }) => {
      const text = span('', span('muted', `#${id} `), name ?? `in block ${block}`);
      const className = id === view.value.select ? 'member chosen' : 'member';
      const member = row([text, formatBytes(size)], () => view.set({ select: id }), className);
      member.cells[0].colSpan = 3;
      return member;
    });
    if (count > members.length)
      listed.push(row([note(`and ${formatCount(count - members.length)} no larger`), '', '', ''], undefined, 'member'));
    return [group, ...listed];
  });
}

/** Offers to look beyond this moment, since the table holds only what is live. */
function laterSearch(context: PageContext): HTMLElement {
  const { search, at } = context.view.value;
  const line = note(
    link('Go to the next one that is made', async () => {
      fill(line, 'Searching…');
      const found = await context.remote.call('findMade', search, at);
      if (search !== context.view.value.search) return;
      if (found) context.jump(found.event, { select: found.allocation });
      if (!found || found.event === at) fill(line, 'No other allocation of the trace matches.');
    }),
  );
  return line;
}

/** What is live, grouped by name. */
export function livePanel(context: PageContext): HTMLElement {
  const { view, remote } = context;
  const panel = box('panel');
  const show = coalesced(async () => {
    const { tab, at, search, group, sort, reversed } = view.value;
    if (tab !== 'live') return;
    const live = await remote.call('table', at, { search, group }, sort, reversed);
    const focused = [...panel.querySelectorAll('tr, button')].indexOf(document.activeElement as Element);
    const what = `${counted(live.count, 'allocation')}, ${formatBytes(live.bytes)}, in ${counted(live.groupCount, 'group')}`;
    fill(
      panel,
      element('p', {}, search === '' ? `${what}.` : `Matching now: ${what}.`),
      search !== '' && laterSearch(context),
      live.rows.length > 0 && table(headings(context), rowsOf(context, live)),
      live.rows.length < live.groupCount &&
        note(`The first ${live.rows.length} groups are listed. Search for the others.`),
    );
    panel.querySelectorAll<HTMLElement>('tr, button')[focused]?.focus({ preventScroll: true });
    panel.dataset.at = String(at);
  });
  view.watch(['at'], whenSettled(show));
  view.watch(['tab', 'search', 'group', 'sort', 'reversed', 'select'], show);
  return panel;
}
