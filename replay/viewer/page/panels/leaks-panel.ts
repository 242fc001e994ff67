import type { LeakReport } from '../../../analysis/leaks/leaks.js';
import { formatLeaks, leakTitles } from '../../../report/leaks-text.js';
import { type Child, element, heading, link, note } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';
import { groupTable, showAnalysis } from './analysis-panel.js';
import type { Tab } from './tab.js';

function render(context: PageContext, report: LeakReport): Child[] {
  const { found, lastCalls = [], notes, events } = report;
  const lists = Object.entries(leakTitles).flatMap(([key, title]) => {
    const groups = report[key as keyof typeof leakTitles];
    return groups.length === 0 ? [] : [heading(title), ...groupTable(context, groups, events)];
  });
  const stack = link('Stack the timeline by holder', () => context.views.set({ plot: 'holders' }));
  return [
    element('p', { className: 'answer' }, formatLeaks(report)[0]),
    found && context.view.plot !== 'holders' && note(stack, ' to see it pile up.'),
    ...lists,
    lastCalls.length > 0 && heading('Last calls'),
    ...lastCalls.map((call) => element('p', { className: 'line' }, call)),
    ...notes.map((text) => note(text)),
  ];
}

/** The answer of `vkledger leaks`. */
export const leaksTab: Tab = {
  name: 'leaks',
  title: 'Leaks',
  isOffered: ({ capabilities }) => capabilities.history,
  show(context, panel) {
    showAnalysis(context, leaksTab, panel, {
      questionOf: () => undefined,
      run: async (analyst) => render(context, await analyst.call('leaks', ...context.trace.contents)),
    });
  },
};
