import { findLeaks } from '../../analysis/leaks/leaks.js';
import { formatLeaks } from '../../report/leaks-text.js';
import { withTrace } from '../files.js';
import { printReport, showProgress, statusOfCheck } from '../print.js';

interface LeakFlags {
  readonly accept?: string[];
  readonly minSize?: number;
  readonly json?: boolean;
}

/** `vkledger leaks`. Ends with status 1 if something has leaked or keeps growing, and 2 if the file cannot tell. */
export async function runLeaks(file: string, { accept, minSize, json }: LeakFlags): Promise<number> {
  const report = await withTrace(file, (trace) =>
    findLeaks(trace, { accept, minBytes: minSize, onProgress: showProgress('Reading') }),
  );
  printReport(report, json, () => formatLeaks(report));
  return statusOfCheck(report.found, report);
}
