// The binary form of include/vkledger_vma.h. docs/vma-header.md lists its rows.
import type { AllocatorEvent, EventOf } from '../../../src/index.js';
import { findEventProblem, moveOperations } from '../../../src/internal.js';
import { viewOf } from '../../trace/io/byte-source.js';
import { invalidFile, limits } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import { readTextHeader } from '../../trace/text/text-header.js';
import { JsonLines, type Line } from '../../trace/text/text-lines.js';
import type { TraceEnding, TraceHeader } from '../../trace/trace.js';
import type { TraceFormat } from '../format.js';
import { importedTrace, type Place } from '../importer.js';
import { CommonRows } from '../layer/common.js';
import { isRowFile, RowFile, RowReader } from '../layer/rows.js';
import { EventQueue } from '../vulkan-calls/event-queue.js';
import { HeaderAllocations } from './header-allocations.js';

const producer = 2;

const Row = {
  Part: 16,
  Line: 17,
  Shape: 18,
  Allocated: 19,
  Named: 20,
  MovePlanned: 21,
  PassBegan: 22,
  MoveEnded: 23,
  PassEnded: 24,
  BlockFreed: 25,
  Freed: 26,
  BufferFreed: 27,
  ImageFreed: 28,
  Mapped: 29,
  Unmapped: 30,
} as const;

/** A request without its sizes and its place. */
interface Shape {
  readonly request: EventOf<'allocated'>;
  readonly site: unknown;
  readonly stacks: Map<number, Stack | undefined>;
}

class HeaderRows {
  readonly queue = new EventQueue();
  readonly rows: RowReader;
  readonly common: CommonRows;
  header: TraceHeader | undefined;
  hasEnded = false;
  private readonly allocations = new HeaderAllocations((event) => this.queue.emit(event));
  private readonly shapes = new Map<number, Shape>();
  private readonly stacks = new Map<string, Stack | undefined>();
  private parts = '';

  constructor(file: RowFile) {
    this.rows = new RowReader(file);
    this.common = new CommonRows(this.rows);
  }

  /** Follows one row. False at the end. */
  step(): boolean {
    if (!this.common.nextOwnRow()) return false;
    const { allocations, rows } = this;
    const { kind, numbers } = rows;
    const first = numbers[0];
    if (kind === Row.Allocated) this.allocated();
    else if (kind === Row.Freed) allocations.free(first);
    else if (kind === Row.BufferFreed) allocations.free(first, 'buffer');
    else if (kind === Row.ImageFreed) allocations.free(first, 'image');
    else if (kind === Row.Mapped) allocations.map(first, 1);
    else if (kind === Row.Unmapped) allocations.map(first, -1);
    else if (kind === Row.Named) allocations.name(first, rows.text);
    else if (kind === Row.BlockFreed) allocations.freeBlock(first, numbers[1] === 1);
    else if (kind === Row.MovePlanned) allocations.planMove(first, numbers[1], this.placement());
    else if (kind === Row.PassBegan) allocations.beginPass(first);
    else if (kind === Row.MoveEnded)
      allocations.endMove(first, numbers[1], numbers[2], moveOperations[numbers[3]] ?? 'ignore');
    else if (kind === Row.PassEnded) allocations.endPass(first);
    else if (kind <= Row.Shape) this.text();
    else throw this.error(`a row of kind ${kind} is from a newer header than this vkledger knows`);
    return true;
  }

  private error(problem: string): Error {
    return invalidFile(`${this.rows.place}: ${problem}.`);
  }

  /** Both kinds of row that hold one have it in the same place. */
  private placement() {
    const { numbers } = this.rows;
    if (numbers[5] === 0) throw this.error('an allocation has no size');
    return { handle: numbers[2], block: numbers[3], offset: numbers[4], size: numbers[5] };
  }

  private text(): void {
    const { kind, numbers, text = '' } = this.rows;
    this.parts += text;
    if (this.parts.length > limits.lineLength)
      throw this.error(`a line is past the limit of ${limits.lineLength} characters`);
    if (kind === Row.Part) return;
    const lines = new JsonLines([this.parts].values());
    this.parts = '';
    if (this.header === undefined) {
      if (lines.peek()?.type !== 'trace') throw this.error('the first row is not the header');
      this.header = { ...readTextHeader(lines).header, origin: 'vma' };
      return;
    }
    const { site, ...line }: Line = lines.next() ?? {};
    if (kind === Row.Shape) {
      const request = this.checked({ ...line, type: 'allocated', allocation: 0, block: 0, offset: 0, after: 0 });
      this.shapes.set(numbers[0], { request: request as Shape['request'], site, stacks: new Map() });
    } else if (line.type === 'end') this.hasEnded = true;
    else {
      if (line.type === 'allocation-failed') line.attempts = [];
      this.queue.emit(this.checked(line), this.stackOf(numbers[0], site));
    }
  }

  private checked(line: Line): AllocatorEvent {
    const problem = findEventProblem(line);
    if (problem !== undefined) throw this.error(problem);
    return line as AllocatorEvent;
  }

  private allocated(): void {
    const { numbers, text } = this.rows;
    const shape = this.shapes.get(numbers[0]);
    if (shape === undefined) throw this.error(`shape ${numbers[0]} has not been given`);
    const place = this.placement();
    const { id, after } = this.allocations.admit(place);
    const event = { ...shape.request };
    [event.allocation, event.after] = [id, after];
    [event.block, event.offset, event.size] = [place.block, place.offset, place.size];
    if (event.buffer) event.buffer = { ...event.buffer, size: numbers[6] };
    if (numbers[7] > 0) event.pagesLeft = numbers[7];
    if (text !== undefined) event.name = text;
    if (!shape.stacks.has(numbers[1])) shape.stacks.set(numbers[1], this.stackOf(numbers[1], shape.site));
    this.queue.emit(event, shape.stacks.get(numbers[1]));
  }

  /** The macro's file and line go to the first frame, which so has them even where there are no symbols. */
  private stackOf(id: number, site: unknown): Stack | undefined {
    const frames = this.common.stack(id);
    if (typeof site !== 'string') return frames;
    const key = `${id} ${site}`;
    const colon = site.lastIndexOf(':');
    const [file, line] = [site.slice(0, colon), Number.parseInt(site.slice(colon + 1), 10) >>> 0];
    if (!this.stacks.has(key)) this.stacks.set(key, [{ file, line, ...frames?.[0] }, ...(frames?.slice(1) ?? [])]);
    return this.stacks.get(key);
  }
}

/** The events of the header's file. A reader that follows a running program goes on with `follow`. */
export class HeaderEvents {
  readonly header: TraceHeader;
  private readonly walk: HeaderRows;

  constructor(
    file: RowFile,
    private readonly place: Place,
  ) {
    const walk = new HeaderRows(file);
    while (walk.header === undefined) {
      if (!walk.step())
        throw invalidFile(`Nothing could be read: ${walk.rows.fault?.damage ?? 'no allocator was made'}.`);
    }
    this.walk = walk;
    this.header = walk.header;
  }

  get ending(): TraceEnding {
    const { hasEnded, rows, common } = this.walk;
    return hasEnded && !rows.fault ? { truncated: false } : common.ending;
  }

  /** Undefined when the rows so far have no more. */
  next(): AllocatorEvent | undefined {
    const { walk, place } = this;
    while (walk.queue.isEmpty) if (!walk.step()) return undefined;
    place.time = walk.common.time;
    place.progress = walk.rows.progress;
    return walk.queue.take(place);
  }

  /** Goes on in a later view of the same file. */
  follow(file: RowFile): void {
    this.walk.rows.follow(file);
  }
}

/** What the VMA header writes to a path that ends in `.vkl`. */
export const vmaHeaderRows: TraceFormat = {
  origin: 'vma',
  name: 'recording of VMA',
  recognisesBytes: (head) => isRowFile(head) && head.length >= 16 && viewOf(head).getUint32(12, true) === producer,
  read({ source }) {
    const file = new RowFile(source);
    const nowhere = { position: undefined, time: undefined, progress: 0, callSite: undefined };
    return importedTrace(new HeaderEvents(file, nowhere).header, function* (place) {
      const events = new HeaderEvents(file, place);
      for (let event = events.next(); event; event = events.next()) yield event;
      return events.ending;
    });
  },
};
