// The page's entry point: the frame, and in it the workspace of whatever traces are open.
import {
  combineLatest,
  distinctUntilChanged,
  fromEvent,
  map,
  merge,
  Observable,
  of,
  ReplaySubject,
  switchMap,
} from 'rxjs';
import { printable } from '../../analysis/printable.js';
import { messageOf } from '../../trace/limits.js';
import { Desk } from './files/desk.js';
import { offeredBy, pageTraces } from './files/given.js';
import { filePicker } from './files/picker.js';
import { titleOf } from './files/title.js';
import { logo, messages, welcome } from './files/welcome.js';
import { keyDialog } from './keys.js';
import { box, button, element, fill } from './kit/dom.js';
import { followTheme, toggleTheme } from './kit/theme.js';
import { parseAddress } from './state/address.js';
import { PageContext } from './state/context.js';
import { followAddress } from './state/navigation.js';
import type { OpenTrace } from './state/open-trace.js';
import { fitted, startOf } from './state/start.js';
import { type View, Views } from './state/view.js';
import { workspace } from './workspace.js';

/** The view of these traces, tied to the address for as long as it is subscribed to. */
function viewsOf(traces: readonly OpenTrace[]): Observable<Views> {
  const viewOfAddress = (): View => {
    const overviews = traces.map(({ overview }) => overview);
    return fitted(parseAddress(location.hash, startOf(overviews, innerHeight)), overviews);
  };
  return new Observable((subscriber) => {
    const [views, closed] = [new Views(viewOfAddress()), new ReplaySubject<void>(1)];
    followAddress(views, viewOfAddress, closed);
    subscriber.next(views);
    return () => closed.next();
  });
}

/** A new context whenever the other trace is shown, or another program has taken over a followed file. */
function contextsOf(traces: readonly OpenTrace[], views: Views): Observable<PageContext> {
  const devices = traces[0].overviews.pipe(
    map(({ header }) => JSON.stringify([header.api, header.setup])),
    distinctUntilChanged(),
  );
  const open = (): Observable<PageContext> =>
    new Observable((subscriber) => {
      const [shown, other] = views.value.side === 'a' ? traces : traces.toReversed();
      views.set(
        fitted(
          views.value,
          traces.map(({ overview }) => overview),
        ),
      );
      const context = new PageContext(shown, other, views);
      subscriber.next(context);
      return () => context.close();
    });
  return combineLatest([views.when('side'), devices]).pipe(switchMap(open));
}

function start(): void {
  const desk = new Desk();
  const [picker, keys, title, stage] = [filePicker(desk), keyDialog(), box('title'), box('stage')];
  const add = button('Open…', 'Choose a file, or drop one anywhere. A second is compared with the first.', () =>
    picker.click(),
  );
  const header = element(
    'header',
    {},
    logo(),
    element('h1', {}, 'vkledger'),
    title,
    add,
    button('Keys', 'Keyboard and mouse (?)', () => keys.showModal()),
    button('◐', 'Light or dark', toggleTheme),
  );
  followTheme();
  document.body.prepend(header, stage, messages(desk), picker, keys);

  const empty = welcome(desk, picker);
  const contextsOn = (traces: readonly OpenTrace[]): Observable<PageContext | undefined> =>
    traces.length === 0 ? of(undefined) : viewsOf(traces).pipe(switchMap((views) => contextsOf(traces, views)));
  desk.traces.pipe(switchMap(contextsOn)).subscribe((context) => {
    const names = desk.traces.value.map(({ name }) => name);
    document.title = printable(context ? `${names.join(' → ')} · vkledger` : 'vkledger');
    fill(add, context ? 'Compare with…' : 'Open…');
    fill(title, ...(context ? titleOf(context, desk) : []));
    fill(stage, context ? workspace(context) : empty);
  });
  merge(
    fromEvent<ErrorEvent>(window, 'error').pipe(map(({ error }) => error)),
    fromEvent<PromiseRejectionEvent>(window, 'unhandledrejection').pipe(map(({ reason }) => reason)),
  ).subscribe((error) => error && desk.report({ title: 'The viewer met a fault', detail: messageOf(error) }));

  const given = pageTraces();
  if (given?.place === 'followed') desk.follow(given.names[0]);
  else if (given) desk.open(offeredBy(given));
}

start();
