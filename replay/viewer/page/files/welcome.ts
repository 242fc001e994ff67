// What the page shows around the opening of files.
import { combineLatest } from 'rxjs';
import { box, button, element, fill, note, span, warning } from '../kit/dom.js';
import type { Desk } from './desk.js';

/** The kinds of file that we read, put here by the build, since the page has none of their readers. */
declare const listedFormats: string;

export function logo(): HTMLElement {
  return span('logo', element('i'), element('i'), element('i'), element('i'));
}

/** The page with no trace. */
export function welcome(desk: Desk, picker: HTMLElement): HTMLElement {
  const drop = box(
    'drop',
    logo(),
    element('h2', {}, 'Drop a trace here'),
    note('Or two, to see what grew from one to the other.'),
    button('Choose a file', '', () => picker.click(), 'primary'),
    note(`It may be ${listedFormats}, gzipped or not. It never leaves this machine.`),
  );
  desk.work.subscribe((work) => {
    drop.hidden = work !== undefined;
  });
  return element('main', { className: 'welcome' }, drop);
}

/** The file that is being read, and what went wrong. They float over an open trace, and move none of it. */
export function messages(desk: Desk): HTMLElement {
  const [title, bar] = [element('strong'), element('progress', { ariaLabel: 'Loading' })];
  const [progress, problems] = [box('notice', title, bar), box('problems')];
  const all = box('messages', progress, problems);
  combineLatest([desk.work, desk.traces]).subscribe(([work, traces]) => {
    all.classList.toggle('alone', traces.length === 0 && work !== undefined);
    progress.hidden = !work;
    fill(title, work?.title);
    if (work?.fraction === undefined) bar.removeAttribute('value');
    else bar.value = work.fraction;
  });
  desk.problems.subscribe((list) => {
    const notices = list.map((problem) => {
      const dismiss = () => desk.problems.next(list.filter((other) => other !== problem));
      const lines = problem.detail.split('\n').map((line) => element('p', {}, line));
      return warning(element('strong', {}, problem.title), ...lines, button('✕', 'Dismiss', dismiss, 'quiet'));
    });
    fill(problems, ...notices);
  });
  return all;
}
