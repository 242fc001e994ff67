import { type AllocatorEvent, ImageTiling } from '../../../src/index.js';
import { findEventProblem, findProblem, isWhole, optional, recordOf, text } from '../../../src/internal.js';
import { type BesideRow, besideFields, endingFields, storedEnding } from '../declarations.js';
import { messageOf } from '../limits.js';
import { type CallSite, SiteReader } from '../stack.js';
import { SiteDecoder } from '../stored-sites.js';
import type { TraceEnding } from '../trace.js';
import type { TextHeader } from './text-header.js';
import type { JsonLines, Line } from './text-lines.js';
import { RequestIds } from './text-requests.js';

const besideField = recordOf(besideFields);
const driverCallField = recordOf({ type: text, call: optional(text), ...besideFields });
const endField = recordOf({ type: text, ...endingFields, truncated: optional(endingFields.truncated) });
const noOptions = Object.freeze({});

function fillRequest(line: Line): void {
  const buffer = line.buffer as Line | undefined;
  const image = line.image as Line | undefined;
  const imageKind = image?.tiling === ImageTiling.Linear ? 'linear-image' : 'optimal-image';
  line.call ??= buffer ? 'createBuffer' : image ? 'createImage' : 'allocateMemory';
  line.kind ??= buffer ? 'buffer' : image ? imageKind : 'unknown';
  line.size ??= buffer?.size;
  line.alignment ??= 1;
  line.options ??= noOptions;
}

/** The event lines of a text trace, with defaults filled in and each checked against its declaration. */
export class TextEvents extends SiteReader {
  time: number | undefined;
  position: number | undefined;
  ending: TraceEnding = { truncated: false };
  private pendingDriverCall: string | undefined;
  private ended = false;
  private readonly requestIds = new RequestIds();
  private readonly sites = new SiteDecoder();
  private readonly last: { allocation: number; pool: number; frame: number };

  constructor(
    private readonly lines: JsonLines,
    private readonly form: TextHeader & { readonly requests: boolean },
    start: { readonly nextAllocation: number; readonly frame: number },
    startSites?: ReadonlyMap<number, CallSite>,
  ) {
    super(startSites);
    this.last = { allocation: start.nextAllocation - 1, pool: 0, frame: start.frame };
  }

  get progress(): number {
    return this.ended ? 1 : this.lines.progress;
  }

  next(): AllocatorEvent | undefined {
    while (!this.ended) {
      const line = this.lines.next();
      if (line === undefined || line.type === 'end') this.end(line);
      else if (line.type === 'driver-call') {
        this.check(findProblem(driverCallField, line, 'driver-call'));
        this.pendingDriverCall = line.call as string | undefined;
      } else return this.eventOf(line);
    }
    return undefined;
  }

  private check(problem: string | undefined): void {
    if (problem !== undefined) throw this.lines.error(problem);
  }

  private eventOf({ time, position, site, stack, frames, ...line }: Line): AllocatorEvent {
    if (line.type === undefined) this.check('it has no "type"');
    if (line.type === 'trace') this.check('a header must be the first line, and there can be only one');
    if (line.type === 'checkpoint') this.check('a checkpoint must come before the first event');
    this.fillDefaults(line);
    const event = line as AllocatorEvent;
    this.check(findEventProblem(event));
    const beside = { time, position, site, stack, frames } as BesideRow;
    this.check(findProblem(besideField, beside, event.type));
    if (this.form.requests) this.check(this.requestIds.follow(event));
    this.time = beside.time;
    this.position = beside.position ?? (this.form.linePositions ? this.lines.number : undefined);
    try {
      this.callSite = this.sites.decode(beside);
    } catch (error) {
      throw this.lines.error(messageOf(error));
    }
    this.pendingDriverCall = undefined;
    return event;
  }

  private fillDefaults(line: Line): void {
    if (line.type === 'allocated') {
      this.count(line, 'allocation');
      fillRequest(line);
      if (this.form.requests) this.fillPlacement(line);
    } else if (line.type === 'allocation-failed') {
      fillRequest(line);
      line.code ??= 'OUT_OF_DEVICE_MEMORY';
      line.attempts ??= [];
    } else if (line.type === 'pool-created') this.count(line, 'pool');
    else if (line.type === 'frame-began') this.count(line, 'frame');
    else if (line.type === 'move-planned' && isWhole(line.target)) this.last.allocation = line.target;
  }

  private count(line: Line, key: keyof TextEvents['last']): void {
    line[key] ??= this.last[key] + 1;
    this.last[key] = line[key] as number;
  }

  private fillPlacement(line: Line): void {
    if (line.block !== undefined || line.offset !== undefined || line.after !== undefined) {
      this.check(
        "this allocation is placed and the file's first is not; give a block and an offset for all or for none",
      );
    }
    line.block = line.offset = 0;
  }

  private end(line: Line | undefined): void {
    const { lines, pendingDriverCall } = this;
    if (line !== undefined) {
      this.check(findProblem(endField, line, 'end'));
      const { type: _type, ...ending } = line;
      this.ending = storedEnding({ truncated: false, ...ending });
      if (lines.next() !== undefined) this.check('nothing may follow the end line; were two traces joined?');
    } else {
      const { damage, damaged } = lines;
      this.ending = {
        truncated: this.form.expectEnd || damage !== undefined || pendingDriverCall !== undefined,
        ...(damage !== undefined && { damage }),
        ...(damaged && { damaged }),
        ...(pendingDriverCall !== undefined && { pendingDriverCall }),
      };
    }
    this.ended = true;
  }
}
