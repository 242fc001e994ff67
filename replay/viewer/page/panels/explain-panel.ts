import type { Explanation } from '../../../analysis/explain/explanation.js';
import type { Moment } from '../../../analysis/moment.js';
import { formatCount } from '../../../analysis/printable.js';
import { explanationSections } from '../../../report/explain-text.js';
import { box, type Child, element, heading, link, note, span, warning } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';
import { startingFailureOf } from '../state/start.js';
import { groupTable, showAnalysis } from './analysis-panel.js';
import type { Tab } from './tab.js';

const holderLimit = 5;
/** A terminal shows its last lines, and a panel its first, so here these go to the top. */
const leadingSections = ['Call', 'Before', 'Held by', 'Would help', 'No help'];

/** What `--at` would be for this moment. Without it the command chooses, and says why, so it is left out where it can be. */
function momentOf({ view, overview, capabilities }: PageContext): Moment | undefined {
  const failure = startingFailureOf(overview);
  if (view.follow) return 'end';
  if (!capabilities.history || view.at === failure) return undefined;
  if (view.at !== overview.summary.peakEvent) return view.at;
  return failure === undefined ? undefined : 'peak';
}

function remedy(helps: boolean): (text: string) => HTMLElement {
  const className = helps ? 'helps' : 'muted';
  return (text) =>
    box(
      'remedy',
      Object.assign(span(className, helps ? '✓' : '✕'), { ariaHidden: 'true' }),
      span(helps ? '' : 'muted', text),
    );
}

const lineStyles: Record<string, (text: string) => HTMLElement> = {
  'Would help': remedy(true),
  'No help': remedy(false),
  Notes: note,
};

/** The sections are the command's own, so that the two cannot disagree. */
function render(context: PageContext, explanation: Explanation): Child[] {
  const { subject, verdict, answer, suspicion, event, holders } = explanation;
  const isFirst = ([title]: [string, unknown]): number => Number(leadingSections.includes(title));
  const inOrder = explanationSections(explanation).toSorted((one, other) => isFirst(other) - isFirst(one));
  const sections = inOrder.flatMap(([title, lines]) => {
    if (lines.length === 0) return [];
    const style = lineStyles[title] ?? ((text: string) => element('p', { className: 'line' }, text));
    const body =
      title === 'Held by' ? groupTable(context, holders, event, holderLimit) : lines.map((line) => style(line));
    return [heading(title), ...body];
  });
  return [
    element(
      'p',
      {},
      span(verdict ? 'tag failure' : 'tag', (verdict ?? subject).replaceAll('-', ' ')),
      subject !== 'snapshot' && link(`event ${formatCount(event)}`, () => context.jump(event)),
    ),
    element('p', { className: 'answer' }, answer),
    suspicion !== undefined && Object.assign(warning(suspicion), { role: null }),
    ...sections,
  ];
}

/** The answer of `vkledger explain` for this moment. */
export const explainTab: Tab = {
  name: 'explain',
  title: 'Explain',
  show(context, panel) {
    showAnalysis(context, explainTab, panel, {
      questionOf: () => momentOf(context),
      run: async (analyst, at) => render(context, await analyst.call('explain', ...context.trace.contents, at)),
    });
  },
};
