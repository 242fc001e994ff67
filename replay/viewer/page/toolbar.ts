import { combineLatest, takeUntil } from 'rxjs';
import type { Moment } from '../../analysis/moment.js';
import { counted, formatCount } from '../../analysis/printable.js';
import { messageOf } from '../../trace/limits.js';
import { box, button, element, fill, span } from './kit/dom.js';
import type { PageContext } from './state/context.js';

export function goToPeak(context: PageContext): void {
  context.jump(context.overview.summary.peakEvent, { tab: 'explain' });
}

/** Takes all that `--at` does. What the overview knows needs no walk over the trace. */
async function goTo(context: PageContext, typed: string): Promise<void> {
  const { summary, counts } = context.overview;
  const text = typed.trim().replace(/^[a-z-]+\s*:?\s*/i, (word) => word.toLowerCase().replace(/\s/g, ''));
  const explained = { tab: 'explain' };
  if (/^\d[\d,_\s]*$/.test(text)) context.jump(Number(text.replace(/\D/g, '')));
  else if (text === 'end' || text === 'now') context.jumpToEnd();
  else if (text === 'peak') goToPeak(context);
  else if (text === 'failure' && summary.firstFailure) context.jump(summary.firstFailure.event, explained);
  else if (text === 'fatal-failure' && summary.fatalFailure) context.jump(summary.fatalFailure.event, explained);
  else if (text === 'last-failure' && counts.failure > 0) {
    context.jump((await context.remote.call('step', 'failure', context.overview.events + 1, -1)) as number, explained);
  } else context.jump(await context.remote.call('find', text.replace(/^(frame|call|line):?(?=\d)/, '$1:') as Moment));
}

function eventField(context: PageContext): HTMLElement {
  const title = 'An event number, or start, end, peak, failure, last-failure, frame:N or mark:LABEL';
  const field = element('input', { type: 'text', ariaLabel: 'Event', className: 'number', title, spellcheck: false });
  const [total, complaint] = [span('muted'), Object.assign(box('complaint'), { role: 'alert', hidden: true })];
  let isBeingTyped = false;
  const show = (): void => {
    if (isBeingTyped) return;
    field.value = formatCount(context.view.at);
    complaint.hidden = true;
  };
  field.onfocus = () => {
    isBeingTyped = true;
    field.select();
  };
  field.onblur = () => {
    isBeingTyped = false;
    show();
  };
  field.onchange = () => {
    if (field.value.trim() === '') return;
    goTo(context, field.value).catch((error) => {
      fill(complaint, messageOf(error)).hidden = false;
    });
  };
  complaint.onclick = show;
  context.when('at').subscribe(show);
  context.overviews.subscribe(({ events }) => {
    field.style.width = `${Math.max(11, formatCount(events).length + 3)}ch`;
    fill(total, `of ${formatCount(events)}`);
  });
  return box('event-field', element('label', {}, 'Event', field, total), complaint);
}

function steps(context: PageContext): HTMLElement {
  const frames = [
    button('‹‹', 'Previous frame (Shift+←)', () => context.step('frame', -1)),
    button('››', 'Next frame (Shift+→)', () => context.step('frame', 1)),
  ];
  context.overviews.subscribe(({ counts }) => {
    for (const each of frames) each.hidden = counts.frame === 0;
  });
  return box(
    'choices steps',
    button('|‹', 'Start (Home)', () => context.jump(0)),
    frames[0],
    button('‹', 'Previous event (←)', () => context.move(context.view.at - 1)),
    button('›', 'Next event (→)', () => context.move(context.view.at + 1)),
    frames[1],
    button('›|', 'End (End)', () => context.jumpToEnd()),
  );
}

/** Each has the sign that the timeline gives it. They are changed in place, as a running program may do so during a click. */
function landmarkButtons(context: PageContext): HTMLElement {
  const failure = button('', '', () => context.step('failure', 1, { tab: 'explain' }), 'signed failure');
  const pass = button('', '', () => context.step('pass', 1), 'signed pass');
  const mark = button('', '', () => context.step('mark', 1), 'signed mark');
  context.overviews.subscribe(({ counts }) => {
    const passes = `${formatCount(counts.pass)} ${counts.pass === 1 ? 'pass' : 'passes'}`;
    for (const [made, count, label, title] of [
      [failure, counts.failure, counted(counts.failure, 'failure'), 'Next failure (F)'],
      [pass, counts.pass, passes, 'Next defragmentation pass (D)'],
      [mark, counts.mark, counted(counts.mark, 'mark'), 'Next mark (M)'],
    ] as const) {
      Object.assign(made, { hidden: count === 0, title, ariaLabel: null });
      if (made.textContent !== label) fill(made, label);
    }
  });
  const peak = button(
    'Peak',
    'Go to the most live bytes, and explain them (P)',
    () => goToPeak(context),
    'signed peak',
  );
  return box('landmarks', peak, failure, pass, mark);
}

function presentButton(context: PageContext): HTMLElement {
  const { trace, views } = context;
  const toggle = () => (views.value.follow ? views.set({ follow: false }) : context.jumpToEnd());
  const made = button('Now', 'Keep up with the running program (End)', toggle, 'signed present');
  const stalls = trace.stall.pipe(takeUntil(context.closed));
  combineLatest([context.when('follow'), context.overviews, stalls]).subscribe(([{ follow }]) => {
    Object.assign(made, { hidden: !trace.canFollow, ariaPressed: String(follow) });
  });
  return made;
}

/** The controls that move through time. */
export function toolbar(context: PageContext): HTMLElement {
  return box('bar toolbar', steps(context), eventField(context), presentButton(context), landmarkButtons(context));
}
