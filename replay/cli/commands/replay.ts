import type { Strategy } from '../../../src/index.js';
import { evidenceOf, readToEnd } from '../../analysis/evidence.js';
import { findMoment, type Moment } from '../../analysis/moment.js';
import { Summarizer, summarizeTrace, type TraceSummary } from '../../analysis/summary.js';
import { walkedTrace } from '../../analysis/walk.js';
import { nameOfOrigin } from '../../import/formats.js';
import { canRerun } from '../../player/can-rerun.js';
import { type RerunOptions, rerunTrace } from '../../player/rerun.js';
import { verifyTrace } from '../../player/verify.js';
import { formatReplay, type ReplayReport } from '../../report/replay-text.js';
import { saveTrace } from '../../trace/io/save.js';
import type { Trace } from '../../trace/trace.js';
import { reportFileOf, withDevice } from '../device-option.js';
import { checkOutput, usageError, withTrace } from '../files.js';
import { printReport, showProgress, statusOfCheck, warn } from '../print.js';

/** The flags of `vkledger replay`. */
export interface ReplayOptions {
  readonly until?: Moment;
  readonly seek?: boolean;
  readonly verify?: boolean;
  readonly device?: string;
  readonly blockSize?: number;
  readonly heapLimit?: Record<number, number>;
  readonly strategy?: Strategy;
  readonly validation?: boolean;
  readonly output?: string;
  readonly json?: boolean;
}

/** With an output, one reading serves both the figures and the file, so a real device does its work once. */
function play(trace: Trace, until: number | undefined, { output, seek }: ReplayOptions): TraceSummary {
  const onProgress = showProgress('Replaying');
  if (output === undefined) return summarizeTrace(trace, { until, seek, onProgress });
  const summarizer = new Summarizer(trace.header);
  saveTrace(walkedTrace(trace, { ...summarizer, until, onProgress }), output);
  return summarizer.summary();
}

function verify(trace: Trace, until: number): ReplayReport {
  const verification = verifyTrace(trace, { until, onProgress: showProgress('Verifying') });
  if (verification.outcome === 'foreign') {
    const what = `Another allocator placed the memory in this ${nameOfOrigin(trace.header.origin)}`;
    const instead = canRerun(trace.header) ? ' --device makes its requests again.' : '';
    throw usageError(`${what}, so --verify has no decision to check.${instead}`);
  }
  // The event that differs may be one that no state can follow.
  const agreed = Math.min(until, (verification.divergence?.event ?? Number.POSITIVE_INFINITY) - 1);
  const summary = play(trace, agreed, {});
  return { mode: 'verify', ...summary, ...(summary.stopped && evidenceOf(readToEnd(trace))), verification };
}

function rerun(trace: Trace, until: number, device: RerunOptions['device'], options: ReplayOptions): ReplayReport {
  const { blockSize, heapLimit: heapSizeLimits, strategy } = options;
  const source = Number.isFinite(until) ? walkedTrace(trace, { until }) : trace;
  const run = rerunTrace(source, { device, blockSize, heapSizeLimits, strategy });
  try {
    return { mode: 'rerun', ...play(run, undefined, options) };
  } finally {
    run.close();
  }
}

function replay(trace: Trace, device: RerunOptions['device'], options: ReplayOptions): ReplayReport {
  const { blockSize, heapLimit, strategy } = options;
  const until = findMoment(trace, options.until ?? 'end', { onProgress: showProgress('Searching') });
  if ((device ?? blockSize ?? heapLimit ?? strategy) !== undefined) return rerun(trace, until, device, options);
  const report = options.verify ? verify(trace, until) : { mode: 'recorded' as const, ...play(trace, until, options) };
  if (Number.isFinite(until) && !report.stopped && report.events < until) {
    warn(`There is no event ${until}: the trace has ${report.events}.`);
  }
  return report;
}

/** `vkledger replay`: as recorded, verified, or again on another device or with other settings. */
export async function runReplay(file: string, options: ReplayOptions): Promise<number> {
  const { output } = options;
  if (output !== undefined) checkOutput(output, file, reportFileOf(options.device));
  const { result, validationMessages } = await withDevice(options, (device) =>
    withTrace(file, (trace) => replay(trace, device, options)),
  );
  const report = { ...result, validationMessages, output };
  printReport(report, options.json, () => formatReplay(file, report));
  if (!options.verify && !options.validation) return 0;
  return statusOfCheck(report.verification?.outcome === 'diverged' || !!validationMessages?.length, report);
}
