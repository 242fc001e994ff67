import { Observable } from 'rxjs';
import type { AllocatorEvent } from '../../events/events.js';
import type { HeapBudget } from '../../reducers/queries/views.js';
import type { EventDispatcher } from '../event-dispatcher.js';

const haveSameBudgets = (first: HeapBudget[], second: HeapBudget[]): boolean =>
  first.every(({ budget, usage }, heap) => budget === second[heap].budget && usage === second[heap].usage);

/** The budgets at subscription, at each frame, and whenever a heap's usage or budget changes. */
export function budgetsOf({ events$, ledger }: EventDispatcher): Observable<HeapBudget[]> {
  return new Observable((subscriber) => {
    let last = ledger.heapBudgets();
    const next = ({ type }: AllocatorEvent): void => {
      if (type !== 'frame-began' && type !== 'budget-read' && type !== 'block-allocated' && type !== 'block-freed')
        return;
      const budgets = ledger.heapBudgets();
      if (type !== 'frame-began' && haveSameBudgets(budgets, last)) return;
      last = budgets;
      subscriber.next(budgets);
    };
    subscriber.add(events$.subscribe({ next, complete: () => subscriber.complete() }));
    subscriber.next(last);
  });
}
