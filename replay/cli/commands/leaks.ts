import { findLeaks } from '../../analysis/leaks/leaks.js';
import { formatLeaks } from '../../report/leaks-text.js';
import { withTrace } from '../files.js';
import { printReport, showProgress } from '../print.js';

/** `vkledger leaks`. Ends with status 1 if something has leaked or keeps growing. */
export async function runLeaks(file: string, { json }: { json?: boolean }): Promise<number> {
  const report = await withTrace(file, (trace) => findLeaks(trace, { onProgress: showProgress('Reading') }));
  printReport(report, json, () => formatLeaks(report));
  return report.found ? 1 : 0;
}
