import {
  catchError,
  combineLatest,
  debounceTime,
  defer,
  distinctUntilChanged,
  filter,
  finalize,
  from,
  map,
  type Observable,
  of,
  Subject,
  scan,
  startWith,
  switchMap,
  takeUntil,
  tap,
} from 'rxjs';
import { formatBytes } from '../../../../src/internal.js';
import type { Group } from '../../../analysis/groups.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { remarksOn } from '../../../report/groups-text.js';
import { messageOf } from '../../../trace/limits.js';
import { box, type Child, element, fill, link, nameText, note, row, shareBar, table } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';
import { Remote } from '../state/remote.js';
import type { Tab } from './tab.js';

const groupLimit = 100;
const settleMilliseconds = 150;

/** An analysis that reads the file again. */
export interface Analysis<Question> {
  /** What it would be asked now. The same question is not asked twice running. */
  questionOf(): Question;
  run(analyst: Remote, question: Question): Promise<Child[]>;
}

/** Runs in a worker of its own, so that the rest of the page goes on. Unsubscribing stops it at once. */
function analysed(run: (analyst: Remote) => Promise<Child[]>): Observable<Child[]> {
  return defer(() => {
    const analyst = new Remote();
    const bar = element('progress', { ariaLabel: 'Working' });
    analyst.progress.subscribe((value) => Object.assign(bar, { value }));
    return from(run(analyst)).pipe(
      catchError((error) => of([note(messageOf(error))])),
      startWith([note('Reading the trace…'), bar]),
      finalize(() => analyst.close()),
    );
  });
}

/** Shows an analysis while its tab is open. It reads all of the history, so it follows a running program only when asked. */
export function showAnalysis<Question>(
  context: PageContext,
  { name }: Tab,
  panel: HTMLElement,
  { questionOf, run }: Analysis<Question>,
): void {
  const { trace } = context;
  const updates = new Subject<void>();
  const edition = updates.pipe(
    scan((count) => count + 1, 0),
    startWith(0),
  );
  const answer = async (analyst: Remote): Promise<Child[]> => {
    const asOf = `As of event ${formatCount(context.overview.events)} of the running program. `;
    return [
      trace.isRunning &&
        note(
          asOf,
          link('Update', () => updates.next()),
        ),
      ...(await run(analyst, questionOf())),
    ];
  };
  let answered: string | undefined;
  combineLatest([edition, context.when('at', 'tab', 'follow'), context.overviews])
    .pipe(
      filter(() => context.view.tab === name),
      map(([count]) => JSON.stringify([questionOf(), count, trace.isRunning])),
      distinctUntilChanged(),
      tap((key) => panel.classList.toggle('stale', answered !== undefined && key !== answered)),
      debounceTime(settleMilliseconds),
      distinctUntilChanged(),
      switchMap((key) => {
        answered = key;
        return analysed(answer);
      }),
      takeUntil(context.closed),
    )
    .subscribe((children) => fill(panel, ...children).classList.remove('stale'));
}

/** Groups of allocations, with the evidence that the command prints. Choosing one selects its oldest member at `moment`. */
export function groupTable(
  context: PageContext,
  groups: readonly Group[],
  moment: number,
  limit = groupLimit,
): Child[] {
  const total = groups.reduce((sum, { bytes }) => sum + bytes, 0);
  const shown = groups.slice(0, limit);
  const labels = shown.map(({ label }) => label);
  const rows = shown.flatMap((group) => {
    const remarks = remarksOn(group, context.overview.counts.frame > 0, context.capabilities.history);
    const label = shareBar(nameText(group.label, labels), group.bytes / total);
    const [select] = group.allocations;
    const choose = () => context.jump(select === undefined ? (group.firstEvent ?? moment) : moment, { select });
    const evidence = Object.assign(row([box('site', remarks.join(', '))], undefined, 'evidence'), { onclick: choose });
    evidence.cells[0].colSpan = 3;
    return [row([label, formatCount(group.count), formatBytes(group.bytes)], choose), evidence];
  });
  return [
    table(['Name', 'Count', 'Total'], rows),
    groups.length > limit && note(`And ${counted(groups.length - limit, 'smaller group')}.`),
  ];
}
