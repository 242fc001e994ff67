import { BehaviorSubject, distinctUntilChanged, map, type Observable, Subject } from 'rxjs';
import type { Colouring, FlameMeasure, GroupOrder } from '../../protocol.js';
import type { AxisSpan } from '../kit/spans.js';

export const panes = ['map', 'flame', 'both'] as const;
export const plots = ['heaps', 'holders'] as const;
export const sides = ['a', 'b'] as const;
export const blockOrders = ['place', 'waste', 'holes', 'largest'] as const;
export type BlockOrder = (typeof blockOrders)[number];

/** All that the user has chosen. The address holds it, so a link shows the same thing. */
export interface View {
  readonly at: number;
  /** `at` keeps up with a running program. */
  readonly follow: boolean;
  /** Which of two traces is shown. */
  readonly side: (typeof sides)[number];
  /** The other moment of a comparison. With two traces it is a moment of the one that is not shown. */
  readonly since: number | undefined;
  readonly select: number | undefined;
  readonly tab: string;
  readonly pane: (typeof panes)[number];
  readonly plot: (typeof plots)[number];
  readonly colour: Colouring;
  readonly search: string;
  /** The group that is open in the table. */
  readonly group: string | undefined;
  readonly holder: string | undefined;
  /** The box of the flame graph that has been chosen. */
  readonly box: string | undefined;
  readonly measure: FlameMeasure;
  readonly inverted: boolean;
  /** The flame graph has the frames of drivers, runtimes and libraries too. */
  readonly libraries: boolean;
  readonly sort: GroupOrder;
  readonly reversed: boolean;
  /** What the timeline shows, when it is zoomed. */
  readonly zoom: AxisSpan | undefined;
  /** The one lane of the map that is zoomed. */
  readonly lens: (AxisSpan & { readonly lane: string }) | undefined;
  /** The conditions that a block must meet to be on the map, and the order of those that do. */
  readonly blocks: string;
  readonly order: BlockOrder;
  readonly ascending: boolean;
  /** How far the map is scrolled, in pixels. */
  readonly scroll: number;
}

export const defaultView: View = {
  at: 0,
  follow: false,
  side: 'b',
  since: undefined,
  select: undefined,
  tab: 'live',
  pane: 'map',
  plot: 'heaps',
  colour: 'kind',
  search: '',
  group: undefined,
  holder: undefined,
  box: undefined,
  measure: 'live',
  inverted: false,
  libraries: false,
  sort: 'bytes',
  reversed: false,
  zoom: undefined,
  lens: undefined,
  blocks: '',
  order: 'place',
  ascending: false,
  scroll: 0,
};

/** The view as it changes. */
export class Views {
  /** Each change that Back should undo, with the view before it. */
  readonly jumps = new Subject<{ readonly from: View; readonly to: View }>();
  private readonly subject: BehaviorSubject<View>;

  constructor(first: View) {
    this.subject = new BehaviorSubject(first);
  }

  get value(): View {
    return this.subject.value;
  }

  /** Emits now, and whenever one of these changes; with no keys, whenever any does. */
  when(...keys: (keyof View)[]): Observable<View> {
    // A subscriber may change the view again, and those after it must not then be given the older one.
    return this.subject.pipe(
      map(() => this.value),
      distinctUntilChanged((old, now) =>
        keys.length === 0 ? old === now : keys.every((key) => old[key] === now[key]),
      ),
    );
  }

  /** Choosing a moment leaves the present of a running program. */
  set(patch: Partial<View>): void {
    this.subject.next({ ...this.value, ...('at' in patch && { follow: false }), ...patch });
  }

  jump(patch: Partial<View>): void {
    const from = this.value;
    this.set(patch);
    this.jumps.next({ from, to: this.value });
  }
}
