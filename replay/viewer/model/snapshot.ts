import { type AllocationView, allocationKinds, type Ledger, revoke } from '../../../src/internal.js';
import { inventoryOf } from '../../analysis/diff/diff.js';
import { Meter } from '../../analysis/meter.js';
import {
  type Colouring,
  type Filter,
  type FlameShape,
  type GroupOrder,
  type GroupRow,
  type Holding,
  type LiveTable,
  Look,
  type MomentView,
  type Stock,
} from '../protocol.js';
import type { CallPaths, PathStep } from './call-paths.js';
import { type Columns, columnsOf } from './columns.js';
import { describeEvent } from './describe.js';
import type { History } from './history/history.js';
import type { HolderChart } from './holders.js';
import { matcherOf } from './search.js';
import { type Shading, shadingByAge, shadingByHolder, shadingByKind, shadingByName } from './shading.js';

const rowLimit = 200;
const memberLimit = 50;

/** What all moments of a trace have in common. */
export interface Surroundings {
  readonly history: History;
  holders(): HolderChart;
  paths(shape: FlameShape): CallPaths;
}

/** Of the allocation at an index of the columns. */
type Test = (index: number) => boolean;
type Tally = { -readonly [K in keyof Holding]: Holding[K] };

/** One moment of a history, to draw or to list. It is good for as long as its ledger stays as it is. */
export class Snapshot {
  private readonly history: History;
  private readonly columns: Columns;
  private chosen: { readonly key: string; readonly step: PathStep | undefined; readonly inBox: Uint8Array } | undefined;

  constructor(
    private readonly surroundings: Surroundings,
    readonly ledger: Ledger,
    readonly at: number,
  ) {
    this.history = surroundings.history;
    this.columns = columnsOf(ledger, this.history.capabilities.words);
  }

  moment(colouring: Colouring, filter: Filter, byHolder: boolean): MomentView {
    const { ledger, at, history } = this;
    const { lanes, ids, offsets, sizes, moves } = this.columns;
    const reader = history.log.readerAfter(Math.max(0, at - 1));
    const event = at > 0 ? reader.next() : undefined;
    const meter = new Meter(ledger);
    const shading = this.shading(colouring);
    return {
      at,
      filter,
      boxLabel: filter.box && this.choose(filter.box).step?.label,
      frame: ledger.frame,
      time: reader.time,
      position: reader.position,
      text: event ? describeEvent(event, history.capabilities, reader.route) : 'The start of the trace',
      heaps: ledger
        .heapBudgets()
        .map(({ budget }, heap) => ({ live: meter.liveBytes(heap), device: meter.deviceBytes(heap), budget })),
      liveAllocations: meter.liveAllocations(),
      holderBytes: byHolder ? this.holderBytes() : undefined,
      blocks: ledger.totals().blockCount,
      lanes,
      ids: ids.slice(),
      offsets: offsets.slice(),
      sizes: sizes.slice(),
      moves,
      looks: this.looks(shading, filter),
      colouring,
      legend: shading.legend,
    };
  }

  table(filter: Filter, order: GroupOrder, reversed: boolean): LiveTable {
    const { columns } = this;
    const groups = this.history.labels.groupsOf(columns, this.testOf({ ...filter, group: undefined }));
    const { compare } = new Intl.Collator('en', { numeric: true });
    const inOrder = (a: GroupRow, b: GroupRow) => (order === 'label' ? compare(a.label, b.label) : b[order] - a[order]);
    groups.sort((first, second) => (reversed ? -1 : 1) * inOrder(first, second));
    const members = filter.group === undefined ? [] : this.indicesOf(filter);
    members.sort((a, b) => columns.sizes[b] - columns.sizes[a] || columns.ids[a] - columns.ids[b]);
    return {
      rows: groups.slice(0, rowLimit),
      groupCount: groups.length,
      count: groups.reduce((sum, { count }) => sum + count, 0),
      bytes: groups.reduce((sum, { bytes }) => sum + bytes, 0),
      members: members.slice(0, memberLimit).map((index) => columns.viewAt(index)),
    };
  }

  /** What the flame graph is made of. Its chosen box only zooms it. */
  holdings(filter: Filter): Holding[] {
    return this.gather(this.testOf({ ...filter, box: undefined }), () => {});
  }

  inventory(filter: Filter): Stock['inventory'] {
    const { search, holder, box } = filter;
    const isNarrowed = search !== '' || holder !== undefined || box !== undefined;
    const ids = isNarrowed && new Set(this.indicesOf(filter).map((index) => this.columns.ids[index]));
    const { capabilities, cohorts } = this.history;
    const stackOf = (id: number) => cohorts.stacks[cohorts.stackNumberOf(id)];
    return inventoryOf(this.ledger, capabilities.api, ids ? ({ id }) => ids.has(id) : undefined, stackOf);
  }

  /** Gives back the memory of its columns at once. It is of no use after that. */
  release(): void {
    const { ids, offsets, sizes } = this.columns;
    for (const { buffer } of [ids, offsets, sizes]) revoke(new Uint8Array(buffer));
  }

  /** The range that is reserved for an allocation's pending move. */
  targetFor(id: number): AllocationView | undefined {
    const { moves, ids } = this.columns;
    const move = moves.findIndex((index, place) => place % 2 === 0 && ids[index] === id);
    return move < 0 ? undefined : this.columns.viewAt(moves[move + 1]);
  }

  private holderBytes(): Map<string | undefined, number> {
    const { columns } = this;
    const holders = this.surroundings.holders();
    const sums = new Map<string | undefined, number>();
    for (let index = 0; index < columns.ids.length; index++) {
      const key = holders.holderOf(columns.ids[index])?.key;
      if (!columns.isReservedAt(index)) sums.set(key, (sums.get(key) ?? 0) + columns.sizes[index]);
    }
    return sums;
  }

  private indicesOf(filter: Filter): number[] {
    const passes = this.testOf(filter);
    return [...this.columns.ids.keys()].filter((index) => !this.columns.isReservedAt(index) && passes(index));
  }

  private gather(passes: Test, onMember: (index: number, holding: Holding) => void): Holding[] {
    const { columns } = this;
    const { names, cohorts } = this.history;
    const byOrigin = new Map<number, Map<string, Tally>>();
    const holdings: Tally[] = [];
    for (let index = 0; index < columns.ids.length; index++) {
      if (columns.isReservedAt(index) || !passes(index)) continue;
      const [stackNumber, kind] = [cohorts.stackNumberOf(columns.ids[index]), columns.kindIndexAt(index)];
      const origin = stackNumber * allocationKinds.length + kind;
      let byKey = byOrigin.get(origin);
      if (!byKey) {
        byKey = new Map();
        byOrigin.set(origin, byKey);
      }
      const label = names.nameAt(columns, index);
      const key = names.keyOf(label);
      let holding = byKey.get(key);
      if (!holding) {
        const stack = cohorts.stacks[stackNumber];
        holding = { stack, kind: names.kindOf(allocationKinds[kind]), key, label, count: 0, bytes: 0 };
        byKey.set(key, holding);
        holdings.push(holding);
      }
      if (holding.label !== label) holding.label = key;
      holding.count++;
      holding.bytes += columns.sizes[index];
      onMember(index, holding);
    }
    return holdings;
  }

  /** Finds a box of the flame graph, and the allocations in it. */
  private choose({ key, shape }: NonNullable<Filter['box']>): NonNullable<Snapshot['chosen']> {
    const wanted = JSON.stringify([key, shape]);
    if (this.chosen?.key === wanted) return this.chosen;
    const paths = this.surroundings.paths(shape);
    const inBox = new Uint8Array(this.columns.ids.length);
    const steps = new Map<Holding, PathStep | undefined>();
    const stepOf = (holding: Holding) => paths.pathOf(holding).find((step) => step.key === key);
    const mark = (index: number, holding: Holding): void => {
      if (!steps.has(holding)) steps.set(holding, stepOf(holding));
      if (steps.get(holding)) inBox[index] = 1;
    };
    const first = this.gather(() => true, mark).find((holding) => steps.get(holding));
    this.chosen = { key: wanted, step: first && stepOf(first), inBox };
    return this.chosen;
  }

  private testOf({ search, group, holder, box }: Filter): Test {
    const { columns } = this;
    const { labels } = this.history;
    const tests: Test[] = [];
    if (box) {
      const { inBox } = this.choose(box);
      tests.push((index) => inBox[index] === 1);
    }
    if (holder !== undefined) {
      const holders = this.surroundings.holders();
      tests.push((index) => holders.holderOf(columns.ids[index])?.key === holder);
    }
    if (search !== '') {
      const matches = matcherOf(search);
      tests.push((index) => matches(columns.ids[index], labels.at(columns, index)));
    }
    if (group !== undefined) tests.push((index) => labels.keyOf(labels.at(columns, index)) === group);
    return tests.reduce(
      (all, test) => (index) => all(index) && test(index),
      () => true,
    );
  }

  private shading(colouring: Colouring): Shading {
    const { columns, history } = this;
    switch (colouring) {
      case 'kind':
        return shadingByKind(columns, history.names);
      case 'name':
        return shadingByName(columns, history.labels);
      case 'holder':
        return shadingByHolder(columns, this.surroundings.holders());
      case 'age':
        return shadingByAge(columns, history, this.at);
    }
  }

  private looks({ shadeOf }: Shading, filter: Filter): Uint8Array {
    const { ids, moves } = this.columns;
    const passes = this.testOf(filter);
    const firstId = filter.since === undefined || filter.since >= this.at ? 0 : this.history.firstIdAfter(filter.since);
    const looks = new Uint8Array(ids.length);
    for (let index = 0; index < looks.length; index++) {
      const standsOut = ids[index] >= firstId && !this.columns.isFreedAt(index) && passes(index);
      looks[index] = shadeOf(index) | (standsOut ? 0 : Look.Dimmed);
    }
    for (let move = 0; move < moves.length; move += 2) looks[moves[move + 1]] = looks[moves[move]] | Look.Target;
    return looks;
  }
}
