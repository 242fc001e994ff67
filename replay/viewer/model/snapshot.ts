import type { Ledger } from '../../../src/internal.js';
import { Meter } from '../../analysis/meter.js';
import {
  type Colouring,
  type Filter,
  type GroupOrder,
  type GroupRow,
  type LiveTable,
  Look,
  type MomentView,
} from '../protocol.js';
import { type Columns, columnsOf } from './columns.js';
import { describeEvent } from './describe.js';
import type { History } from './history.js';
import type { Names } from './names.js';
import { type Shading, shadingByAge, shadingByKind, shadingByName } from './shading.js';

const rowLimit = 200;
const memberLimit = 50;

/** One moment of a history, to draw or to list. It is good until the history seeks again. */
export class Snapshot {
  private readonly ledger: Ledger;
  private readonly columns: Columns;

  constructor(
    private readonly history: History,
    private readonly names: Names,
    private readonly at: number,
  ) {
    this.ledger = history.seek(at);
    this.columns = columnsOf(this.ledger);
  }

  moment(colouring: Colouring, filter: Filter): MomentView {
    const { ledger, at } = this;
    const { lanes, ids, offsets, sizes, moves } = this.columns;
    const reader = this.history.log.readerAfter(Math.max(0, at - 1));
    const event = at > 0 ? reader.next() : undefined;
    const meter = new Meter(ledger);
    const shading = this.shading(colouring);
    return {
      at,
      frame: ledger.frame,
      time: reader.time,
      position: reader.position,
      text: event ? describeEvent(event) : 'The start of the trace',
      heaps: ledger
        .heapBudgets()
        .map(({ budget }, heap) => ({ live: meter.liveBytes(heap), device: meter.deviceBytes(heap), budget })),
      liveAllocations: meter.liveAllocations(),
      blocks: ledger.totals().blockCount,
      lanes,
      ids,
      offsets,
      sizes,
      moves,
      looks: this.looks(shading, filter),
      colouring,
      legend: shading.legend,
    };
  }

  table(filter: Filter, order: GroupOrder, reversed: boolean): LiveTable {
    const { names, columns } = this;
    const groups = names.groupsOf(columns, names.testOf(columns, { search: filter.search }));
    const { compare } = new Intl.Collator('en', { numeric: true });
    const inOrder = (a: GroupRow, b: GroupRow) => (order === 'label' ? compare(a.label, b.label) : b[order] - a[order]);
    groups.sort((first, second) => (reversed ? -1 : 1) * inOrder(first, second));
    const isMember = names.testOf(columns, filter);
    const indices = filter.group === undefined ? [] : [...columns.ids.keys()];
    const members = indices.filter((index) => !columns.isReservedAt(index) && isMember(index));
    members.sort((a, b) => columns.sizes[b] - columns.sizes[a] || columns.ids[a] - columns.ids[b]);
    return {
      rows: groups.slice(0, rowLimit),
      groupCount: groups.length,
      count: groups.reduce((sum, { count }) => sum + count, 0),
      bytes: groups.reduce((sum, { bytes }) => sum + bytes, 0),
      members: members.slice(0, memberLimit).map((index) => columns.viewAt(index)),
    };
  }

  private shading(colouring: Colouring): Shading {
    if (colouring === 'name') return shadingByName(this.columns, this.names);
    return colouring === 'age' ? shadingByAge(this.columns, this.history, this.at) : shadingByKind(this.columns);
  }

  private looks({ shadeOf }: Shading, filter: Filter): Uint8Array {
    const { ids, moves } = this.columns;
    const passes = this.names.testOf(this.columns, filter);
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
