import { formatLeaks } from '../../../report/leaks-text.js';
import type { PageContext } from '../context.js';
import { element, heading, note } from '../dom.js';
import { analysisPanel, groupTable } from './analysis-panel.js';

const titles = { leaked: 'Never freed', growing: 'Still growing', live: 'Live where the trace stops' };

/** The answer of `vkledger leaks`. */
export function leaksPanel(context: PageContext): HTMLElement {
  return analysisPanel(context, {
    tab: 'leaks',
    momentOf: () => undefined,
    run: async (analyst) => {
      const report = await analyst.call('leaks', context.file);
      const lists = Object.entries(titles).flatMap(([key, title]) => {
        const groups = report[key as keyof typeof titles];
        return groups.length === 0 ? [] : [heading(title), ...groupTable(context, groups, report.events)];
      });
      return [
        element('p', { className: 'answer' }, formatLeaks(report)[0]),
        ...lists,
        ...report.notes.map((text) => note(text)),
      ];
    },
  });
}
