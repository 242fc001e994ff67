import { explainTrace } from '../../analysis/explain/explain.js';
import type { Moment } from '../../analysis/moment.js';
import { formatExplanation } from '../../report/explain-text.js';
import { withTrace } from '../files.js';
import { printReport, showProgress } from '../print.js';

/** `vkledger explain`. A failure in the trace is what it is asked about, so it ends with status 0. */
export async function runExplain(file: string, { at, json }: { at?: Moment; json?: boolean }): Promise<number> {
  const onProgress = showProgress('Explaining');
  const explanation = await withTrace(file, (trace) => explainTrace(trace, { at, onProgress }));
  printReport(explanation, json, () => formatExplanation(explanation));
  return 0;
}
