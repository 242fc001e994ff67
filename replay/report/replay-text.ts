import { counted } from '../analysis/printable.js';
import type { TraceSummary } from '../analysis/summary.js';
import { nameOfOrigin } from '../import/formats.js';
import type { Verification } from '../player/verify.js';
import { formatCaveats, formatRows, summaryRows, validationRows } from './summary-text.js';
import { warningLines } from './text.js';

/** What `vkledger replay` found. */
export interface ReplayReport extends TraceSummary {
  readonly mode: 'recorded' | 'verify' | 'rerun';
  readonly verification?: Verification;
  readonly validationMessages?: readonly string[];
  readonly output?: string;
}

function verificationRows({ outcome, events, divergence }: Verification, isInconclusive: boolean): string[][] {
  if (divergence === undefined) {
    const same = `${counted(events, 'event')} decided again, all the same`;
    return [isInconclusive ? ['NOT VERIFIED', `${same}, but the rest cannot be read`] : ['verified', same]];
  }
  const { event, recorded, decided, fields } = divergence;
  const describe = (side: object | undefined) =>
    side === undefined
      ? 'nothing'
      : fields.map((key) => `${key} ${JSON.stringify(Reflect.get(side, key)) ?? 'none'}`).join(', ');
  const cause =
    outcome === 'other-policy' ? ': a release that places differently made this trace, so it is no bug' : '';
  return [
    [outcome === 'diverged' ? 'DIVERGED' : 'differs', `at event ${event} (${recorded.type})${cause}`],
    ['  recorded', describe(recorded)],
    ['  decided', describe(decided)],
  ];
}

/** A replay's report as lines. */
export function formatReplay(file: string, report: ReplayReport): string[] {
  const { mode, origin, device, verification, output, notes, estimatedSizes } = report;
  const how =
    mode === 'rerun' ? 'run again ' : report.placements === 'simulated' && !report.foreign ? 'placed by vkledger ' : '';
  const title = `${file}: ${nameOfOrigin(origin)}, ${how}on ${device}`;
  const rows = [
    ...summaryRows(report),
    ...(verification ? verificationRows(verification, report.inconclusive) : []),
    ...validationRows(report.validationMessages),
    ...(output === undefined ? [] : [['written to', output]]),
  ];
  return [...warningLines(report), title, ...formatRows(rows), ...formatCaveats(notes, estimatedSizes)];
}
