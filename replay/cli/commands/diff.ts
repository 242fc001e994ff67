import { diffStocktakes, type TraceDiff, takeStock } from '../../analysis/diff/diff.js';
import type { Moment } from '../../analysis/moment.js';
import { formatDiff, type ThresholdCheck } from '../../report/diff-text.js';
import type { Trace } from '../../trace/trace.js';
import { usageError, withTrace } from '../files.js';
import { printReport, showProgress, statusOfCheck } from '../print.js';

type Threshold = number | `${number}%`;

/** The flags of `vkledger diff`. */
export interface DiffFlags {
  readonly from?: Moment;
  readonly to?: Moment;
  readonly threshold?: Threshold;
  readonly deviceThreshold?: Threshold;
  readonly json?: boolean;
}

function checkThresholds({ before, change }: TraceDiff, flags: DiffFlags): ThresholdCheck[] {
  const thresholds = { liveBytes: flags.threshold, deviceBytes: flags.deviceThreshold };
  return (['liveBytes', 'deviceBytes'] as const).flatMap((of) => {
    const given = thresholds[of];
    if (given === undefined) return [];
    const limitBytes = typeof given === 'number' ? given : Math.floor((before[of] * Number.parseFloat(given)) / 100);
    return [{ of, limitBytes, exceeded: change[of] > limitBytes }];
  });
}

/** `vkledger diff`: what grew between two traces, or between two moments of one. */
export async function runDiff(first: string, second: string | undefined, flags: DiffFlags): Promise<number> {
  if (second === undefined && (flags.from ?? flags.to) === undefined) {
    throw usageError('Give two files, or one file with --from and --to for two of its moments.');
  }
  const moments =
    second === undefined ? [flags.from ?? 'start', flags.to ?? 'end'] : [flags.from ?? 'peak', flags.to ?? 'peak'];
  const files = [first, second ?? first];
  const [takeBefore, takeAfter] = moments.map(
    (moment, side) => (trace: Trace) =>
      takeStock(trace, moment, { onProgress: showProgress(`Reading ${files[side]}`) }),
  );
  // One file is opened once, since it may be a pipe.
  const diff =
    files[0] === files[1]
      ? await withTrace(first, (trace) => diffStocktakes(takeBefore(trace), takeAfter(trace)))
      : diffStocktakes(await withTrace(files[0], takeBefore), await withTrace(files[1], takeAfter));
  const thresholds = checkThresholds(diff, flags);
  const exceeded = thresholds.some((check) => check.exceeded);
  const places = moments.map((moment, side) =>
    typeof moment === 'number' ? files[side] : `${files[side]} at ${moment}`,
  );
  printReport({ ...diff, thresholds, exceeded }, flags.json, () => formatDiff(diff, places, thresholds));
  return thresholds.length === 0 ? 0 : statusOfCheck(exceeded, diff.before, diff.after);
}
