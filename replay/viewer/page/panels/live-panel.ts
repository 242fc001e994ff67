import { formatBytes } from '../../../../src/internal.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import type { GroupOrder, LiveTable } from '../../protocol.js';
import { type Child, element, fill, link, nameText, note, row, shareBar, span, table } from '../kit/dom.js';
import { filterKeys, type PageContext } from '../state/context.js';
import { keepFilled, type Tab } from './tab.js';

const titles: Record<GroupOrder, string> = { label: 'Name', count: 'Count', bytes: 'Total', largest: 'Largest' };

function headings({ views, view: { sort, reversed } }: PageContext): Child[] {
  return Object.entries(titles).map(([order, title]) => {
    const arrow = order !== sort ? '' : (order === 'label') === reversed ? ' ↓' : ' ↑';
    return link(title + arrow, () => views.set({ sort: order as GroupOrder, reversed: order === sort && !reversed }));
  });
}

function memberRows(
  { views, view, capabilities }: PageContext,
  { members }: LiveTable,
  count: number,
): HTMLTableRowElement[] {
  const names = members.map(({ name = '' }) => name);
  const rows = members.map(({ id, name, block, size }) => {
    const place = capabilities.layout && `in ${capabilities.words.block} ${block}`;
    const text = span('', span('muted', `#${id} `), name ? nameText(name, names) : place);
    return row(
      [text, formatBytes(size)],
      () => views.set({ select: id }),
      id === view.select ? 'member chosen' : 'member',
    );
  });
  const rest = count - members.length;
  if (rest > 0) rows.push(row([span('muted', `and ${formatCount(rest)} no larger`), ''], undefined, 'member'));
  for (const member of rows) member.cells[0].colSpan = 3;
  return rows;
}

function rowsOf(context: PageContext, live: LiveTable, openKey: string | undefined): HTMLTableRowElement[] {
  const labels = live.rows.map(({ label }) => label);
  return live.rows.flatMap(({ key, label, count, bytes, largest }) => {
    const open = key === openKey;
    const name = shareBar(
      span('', span('muted', open ? '▾\u00a0' : '▸\u00a0'), nameText(label, labels)),
      bytes / live.bytes,
    );
    const cells = [name, formatCount(count), formatBytes(bytes), formatBytes(largest)];
    const group = row(cells, () => context.views.set({ group: open ? undefined : key }), open ? 'chosen' : '');
    return open ? [group, ...memberRows(context, live, count)] : [group];
  });
}

/** Offers to look beyond this moment, since the table holds only what is live. */
function laterSearch(context: PageContext): HTMLElement {
  const find = async (): Promise<void> => {
    const { search, at } = context.view;
    fill(line, 'Searching…');
    const found = await context.remote.call('findMade', search, at);
    if (search !== context.view.search) return;
    if (found) context.jump(found.event, { select: found.allocation });
    if (!found || found.event === at)
      fill(line, `No other ${context.capabilities.words.allocation} of the trace matches.`);
  };
  const line = note(link('Go to the next one that is made', find));
  return line;
}

async function render(context: PageContext): Promise<Child[]> {
  const { at, search, holder, box, group, sort, reversed } = context.view;
  const { words, history } = context.capabilities;
  const live = await context.remote.call('table', at, { ...context.filter, group }, sort, reversed);
  const what = `${counted(live.count, words.allocation)}, ${formatBytes(live.bytes)}, in ${counted(live.groupCount, 'group')}`;
  const isNarrowed = search !== '' || holder !== undefined || box !== undefined;
  return [
    element('p', {}, isNarrowed ? `Matching now: ${what}.` : `${what}.`),
    search !== '' && history && laterSearch(context),
    live.rows.length > 0 && table(headings(context), rowsOf(context, live, group)),
    live.rows.length < live.groupCount &&
      note(`The first ${live.rows.length} groups are listed. Search for the others.`),
  ];
}

/** What is live, grouped by name. */
export const liveTab: Tab = {
  name: 'live',
  title: 'Live',
  show(context, panel) {
    const changes = context.whenSettled('tab', 'group', 'sort', 'reversed', 'select', ...filterKeys);
    keepFilled(context, liveTab, panel, changes, () => render(context));
  },
};
