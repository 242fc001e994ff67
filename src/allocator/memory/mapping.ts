import { maxViewBytes } from '../../device/device.js';
import { AllocatorError } from '../../events/errors.js';
import { show, whole } from '../../events/fields.js';
import { isHostVisible } from '../../reducers/apply-allocations.js';
import {
  blockOf,
  blockTypeOf,
  flagsOf,
  idOf,
  isMapped,
  keyOf,
  Limit,
  type Metadata,
  mapCountOf,
  offsetOf,
  partnerOf,
  RangeFlag,
  sizeOf,
} from '../../reducers/model/layout.js';
import { SideTable } from '../../reducers/store/side-table.js';
import { check, invalid, liveRange, refuseWhileCopied, wrongMoment } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { atomRange } from './debugging.js';
import type { DeviceMemory } from './memory.js';

interface Span {
  readonly offset: number;
  readonly size: number;
}

interface View extends Span {
  readonly bytes: Uint8Array;
  /** Of the same allocation. */
  readonly next: View | undefined;
}

/** Mapping, the arrays over mapped memory, flushing and copying. */
export class Mapping {
  /** Allocations whose copy is recorded and not yet committed. What the host wrote now would stay in the old place. */
  readonly beingCopied = new Set<number>();
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly memory: DeviceMemory;
  /** By allocation. One view covers all of it, unless it is too large for that. */
  private readonly views = new SideTable<View>();

  constructor(dispatcher: EventDispatcher, memory: DeviceMemory) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.memory = memory;
  }

  map(allocation: number, offset: number | undefined, size: number | undefined): Uint8Array {
    const { metadata } = this;
    const range = this.mappableRange(allocation);
    const span = this.span(range, offset, size);
    if (mapCountOf(metadata, range) >= Limit.MapCount)
      wrongMoment(`allocation ${allocation} is mapped ${Limit.MapCount} times`);
    const isMoving = (flagsOf(metadata, range) & RangeFlag.Moving) !== 0;
    const blocks = [range, ...(isMoving ? [partnerOf(metadata, range)] : [])].map((each) => blockOf(metadata, each));
    this.checkViewable(range, span);
    return this.memory.whileMapped(blocks, () => {
      const bytes = this.view(range, span);
      this.dispatcher.emit({ type: 'mapped', allocation });
      return bytes;
    });
  }

  unmap(allocation: number): void {
    const { metadata } = this;
    const range = liveRange(metadata, allocation);
    if (mapCountOf(metadata, range) === 0) wrongMoment(`allocation ${allocation} has no mapMemory to match`);
    this.dispatcher.emit({ type: 'unmapped', allocation });
    if (isMapped(metadata, range)) return;
    this.revoke(range);
    this.memory.settleMapping(blockOf(metadata, range));
  }

  /** All of a mapped allocation. */
  wholeView(range: number): Uint8Array {
    const span = { offset: 0, size: sizeOf(this.metadata, range) };
    this.checkViewable(range, span);
    return this.view(range, span);
  }

  revoke(range: number): void {
    const first = this.views.get(keyOf(range));
    if (first === undefined) return;
    const handle = this.memory.handleOf(blockOf(this.metadata, range));
    for (let view: View | undefined = first; view; view = view.next) this.memory.device.revokeView(handle, view.bytes);
    this.views.set(keyOf(range), undefined);
  }

  synchronize(
    type: 'flushed' | 'invalidated',
    allocations: readonly number[],
    offsets: readonly (number | undefined)[] | undefined,
    sizes: readonly (number | undefined)[] | undefined,
  ): void {
    if (!Array.isArray(allocations)) invalid(`allocations must be a list, not ${show(allocations)}`);
    for (const list of [offsets, sizes]) {
      if (list && list.length !== allocations.length) invalid('offsets and sizes must be as long as allocations');
    }
    const parts = Array.from(allocations, (allocation, index) => {
      const range = liveRange(this.metadata, allocation);
      return { range, ...this.span(range, offsets?.[index], sizes?.[index]) };
    });
    this.flush(type === 'flushed' ? 'flushMemory' : 'invalidateMemory', parts);
    const ranges = parts.map(({ offset, size }, index) => ({ allocation: allocations[index], offset, size }));
    this.dispatcher.emit({ type, ranges });
  }

  copy(direction: 'to' | 'from', allocation: number, at: number | undefined, host: unknown, size?: number): void {
    const { metadata, memory } = this;
    const range = this.mappableRange(allocation);
    const all = hostBytesOf(host);
    const span = this.span(range, at, size ?? all.length);
    if (span.size > all.length) invalid(`size is ${span.size}, and the array has only ${all.length} bytes`);
    const block = blockOf(metadata, range);
    const offset = offsetOf(metadata, range) + span.offset;
    const bytes = all.subarray(0, span.size);
    memory.whileMapped([block], () => {
      if (direction === 'to') memory.device.writeMapped(memory.handleOf(block), offset, bytes);
      this.flush(direction === 'to' ? 'flushMemory' : 'invalidateMemory', [{ range, ...span }]);
      if (direction === 'from') memory.device.readMapped(memory.handleOf(block), offset, bytes);
    });
    this.dispatcher.emit({ type: 'copied', allocation, ...span, direction });
  }

  private flush(call: 'flushMemory' | 'invalidateMemory', parts: (Span & { range: number })[]): void {
    const { metadata, memory } = this;
    const needed = parts.flatMap(({ range, offset, size }) => {
      const block = blockOf(metadata, range);
      const atoms = atomRange(metadata, memory, block, offsetOf(metadata, range) + offset, size);
      return atoms ? [{ block, atoms }] : [];
    });
    if (needed.length === 0) return;
    // Vulkan takes only mapped ranges.
    memory.whileMapped(
      needed.map(({ block }) => block),
      () => memory.demand(call, () => memory.device[call](needed.map(({ atoms }) => atoms))),
    );
  }

  private mappableRange(allocation: number): number {
    const { metadata } = this;
    const range = liveRange(metadata, allocation);
    // Refused on every GPU, so that the mistake shows on the developer's own.
    if ((flagsOf(metadata, range) & RangeFlag.NoHostAccess) !== 0) {
      invalid(`allocation ${allocation} was made with an auto usage and no hostAccess, so the host cannot touch it`);
    }
    if (this.beingCopied.has(allocation)) refuseWhileCopied(allocation);
    if (!isHostVisible(metadata, blockOf(metadata, range))) {
      const where = `allocation ${allocation} is in memory type ${blockTypeOf(metadata, blockOf(metadata, range))}`;
      const advice = "use a staging buffer, or allocate it with a usage such as 'cpu-to-gpu'";
      throw new AllocatorError('MEMORY_MAP_FAILED', `${where}, which is not host-visible; ${advice}`);
    }
    return range;
  }

  /** A part of an allocation, by default all from the offset on. */
  private span(range: number, offset = 0, size?: number): Span {
    const total = sizeOf(this.metadata, range);
    check(whole, offset, 'offset');
    check(whole, size ?? 0, 'size');
    if ((size ?? 0) > total - offset) {
      invalid(
        `${size ?? 0} bytes at ${offset} pass the end of allocation ${idOf(this.metadata, range)}, which has ${total}`,
      );
    }
    return { offset, size: size ?? total - offset };
  }

  private checkViewable(range: number, span: Span): void {
    if (span.size > maxViewBytes) {
      invalid(`an array holds at most ${maxViewBytes} bytes, not ${span.size}; pass mapMemory an offset and a size`);
    }
    const other = this.viewOverlapping(range, span);
    if (other && !contains(other, span)) {
      invalid(`the range partly overlaps the ${other.size} bytes at ${other.offset} that are mapped`);
    }
  }

  /** Views never overlap each other, so one that contains the span is the only one that it meets. */
  private viewOverlapping(range: number, span: Span): View | undefined {
    let view = this.views.get(keyOf(range));
    while (view && !overlaps(view, span)) view = view.next;
    return view;
  }

  private view(range: number, span: Span): Uint8Array {
    const { metadata, memory } = this;
    if (span.size === 0) return new Uint8Array(0);
    let view = this.viewOverlapping(range, span);
    if (!view) {
      const { offset, size } =
        sizeOf(metadata, range) <= maxViewBytes ? { offset: 0, size: sizeOf(metadata, range) } : span;
      const handle = memory.handleOf(blockOf(metadata, range));
      const bytes = memory.device.createView(handle, offsetOf(metadata, range) + offset, size);
      view = { offset, size, bytes, next: this.views.get(keyOf(range)) };
      this.views.set(keyOf(range), view);
    }
    const start = span.offset - view.offset;
    return span.size === view.size ? view.bytes : view.bytes.subarray(start, start + span.size);
  }
}

const contains = (outer: Span, inner: Span): boolean =>
  outer.offset <= inner.offset && inner.offset + inner.size <= outer.offset + outer.size;
const overlaps = (first: Span, second: Span): boolean =>
  first.offset < second.offset + second.size && second.offset < first.offset + first.size;

export function hostBytesOf(host: unknown): Uint8Array {
  try {
    if (ArrayBuffer.isView(host)) return new Uint8Array(host.buffer, host.byteOffset, host.byteLength);
    // By its tag, since a buffer may be shared or come from another realm.
    if (/ArrayBuffer]$/.test(Object.prototype.toString.call(host))) return new Uint8Array(host as ArrayBufferLike);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    invalid('the host memory is detached: it was transferred, or is a mapped array that has been revoked');
  }
  return invalid(`the host memory must be a typed array, a DataView or an ArrayBuffer, not ${show(host)}`);
}
