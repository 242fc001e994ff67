import { describeMemoryProperties, formatBytes } from '../../../../src/internal.js';
import type { Explanation, HeapReport, Remedy, TypeReport } from '../../../analysis/explain/explanation.js';
import { formatCount } from '../../../analysis/printable.js';
import type { PageContext } from '../context.js';
import { box, type Child, element, facts, heading, link, note, row, span, table } from '../dom.js';
import { analysisPanel, groupTable } from './analysis-panel.js';

const holderLimit = 8;

function section(title: string, items: readonly unknown[], content: () => Child[]): Child[] {
  return items.length === 0 ? [] : [heading(title), ...content()];
}

function remedyLine({ helps, text }: Remedy): HTMLElement {
  const sign = Object.assign(span(helps ? 'helps' : 'muted', helps ? '✓' : '✕'), {
    ariaLabel: helps ? 'helps' : 'does not help',
  });
  return box('remedy', sign, span(helps ? '' : 'muted', text));
}

function typeFact({ memoryType, propertyFlags, outcome, text }: TypeReport): [string, Child] {
  const wasTried = outcome === 'chosen' || outcome === 'refused';
  const story = outcome === 'chosen' ? `chosen, as ${text}` : text;
  return [
    `Type ${memoryType}`,
    wasTried ? `${describeMemoryProperties(propertyFlags)}: ${story}` : span('muted', story),
  ];
}

function heapRow({ heap, size, blockBytes, liveBytes, largestHoleBytes }: HeapReport): HTMLTableRowElement {
  const sizes = [size, blockBytes, liveBytes, largestHoleBytes];
  return row([String(heap), ...sizes.map((bytes) => (bytes === undefined ? '' : formatBytes(bytes)))]);
}

function render(context: PageContext, explanation: Explanation): Child[] {
  const { subject, verdict, answer, event, call, code, site, mark, remedies, memoryTypes, holders, history, notes } =
    explanation;
  const heaps = explanation.heaps.filter(({ blockCount }) => blockCount > 0);
  const tag = subject === 'placement' && event === context.overview.summary.peakEvent ? 'peak' : (verdict ?? subject);
  return [
    element(
      'p',
      {},
      span(verdict ? 'tag failure' : 'tag', tag.replaceAll('-', ' ')),
      subject !== 'snapshot' && link(`event ${formatCount(event)}`, () => context.jump(event)),
    ),
    element('p', { className: 'answer' }, answer),
    explanation.suspicion !== undefined && element('p', { className: 'notice warning' }, explanation.suspicion),
    facts(
      ['Call', call && (code ? `${call}: ${code}` : call)],
      ['Call site', site && span('code', site)],
      ['After', mark],
    ),
    ...section('Before', history, () => history.map((line) => element('p', {}, line))),
    ...section('What would help, each tried', remedies, () =>
      remedies.toSorted((a, b) => +b.helps - +a.helps).map(remedyLine),
    ),
    ...section('Held by', holders, () => groupTable(context, holders, event, holderLimit)),
    ...section('Heaps', heaps, () => [table(['Heap', 'Size', 'Blocks', 'Live', 'Largest hole'], heaps.map(heapRow))]),
    ...section('Memory types', memoryTypes, () => [facts(...memoryTypes.map(typeFact))]),
    ...section('Notes', notes, () => notes.map((text) => note(text))),
  ];
}

/** The answer of `vkledger explain` for this moment. */
export function explainPanel(context: PageContext): HTMLElement {
  const { view, file } = context;
  const { snapshot, failures, peakEvent } = context.overview.summary;
  return analysisPanel(context, {
    tab: 'explain',
    // Asked about no event, it explains a dump as a whole, and the peak of a trace where nothing failed.
    momentOf: () => (snapshot || (failures === 0 && view.value.at === peakEvent) ? undefined : view.value.at),
    run: async (analyst, at) => {
      if (at === 0) return [note('Nothing has happened yet. Go to an event, the peak or a failure.')];
      return render(context, await analyst.call('explain', file, at));
    },
  });
}
