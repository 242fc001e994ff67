// The few operators that the page adds to those of rxjs.
import {
  audit,
  BehaviorSubject,
  catchError,
  concatMap,
  defer,
  delay,
  EMPTY,
  filter,
  finalize,
  from,
  fromEvent,
  type MonoTypeOperatorFunction,
  map,
  merge,
  Observable,
  type OperatorFunction,
  Subject,
  takeUntil,
  throttle,
} from 'rxjs';

/**
 * Asks one question at a time. However many values come meanwhile, only the last is asked about next, since a worker
 * cannot be called off. A question that fails is reported, and later ones are still asked.
 */
export function latestMap<T, R>(ask: (value: T) => Promise<R>): OperatorFunction<T, R> {
  const report = (error: unknown): Observable<never> => {
    reportError(error);
    return EMPTY;
  };
  return (source) =>
    defer(() => {
      const answered = new Subject<void>();
      return source.pipe(
        throttle(() => answered, { leading: true, trailing: true }),
        concatMap((value) =>
          from(ask(value)).pipe(
            catchError(report),
            finalize(() => answered.next()),
          ),
        ),
      );
    });
}

/** Holds values back while a button is down in `area`. A row that was replaced meanwhile would lose its click. */
export function betweenClicks<T>(area: Element, closed: Observable<unknown>): MonoTypeOperatorFunction<T> {
  const isDown = new BehaviorSubject(false);
  const up = merge(fromEvent(window, 'pointerup'), fromEvent(window, 'pointercancel')).pipe(delay(0));
  merge(fromEvent(area, 'pointerdown').pipe(map(() => true)), up.pipe(map(() => false)))
    .pipe(takeUntil(closed))
    .subscribe(isDown);
  return audit(() => isDown.pipe(filter((down) => !down)));
}

/** Emits whenever the element's size changes. */
export function resizesOf(target: Element): Observable<void> {
  return new Observable((subscriber) => {
    const observer = new ResizeObserver(() => subscriber.next());
    observer.observe(target);
    return () => observer.disconnect();
  });
}
