import { auditTime, fromEvent, type Observable, takeUntil } from 'rxjs';
import { formatAddress } from './address.js';
import type { View, Views } from './view.js';

/** Browsers limit how often the address may change. */
const writeMilliseconds = 150;

function write(method: 'pushState' | 'replaceState', view: View): void {
  const hash = `#${formatAddress(view)}`;
  try {
    if (hash !== location.hash) history[method](null, '', hash);
  } catch {
    // Past their limit some throw. The next change writes the whole view anyway.
  }
}

/** Keeps the address and the view the same, so that links, reloading and Back all work. */
export function followAddress(views: Views, viewOfAddress: () => View, closed: Observable<unknown>): void {
  views
    .when()
    .pipe(auditTime(writeMilliseconds), takeUntil(closed))
    .subscribe(() => write('replaceState', views.value));
  views.jumps.pipe(takeUntil(closed)).subscribe(({ from, to }) => {
    write('replaceState', from);
    write('pushState', to);
  });
  fromEvent(window, 'popstate')
    .pipe(takeUntil(closed))
    .subscribe(() => views.set(viewOfAddress()));
}
