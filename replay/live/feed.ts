import { AllocatorError } from '../../src/index.js';
import type { Ledger } from '../../src/internal.js';
import type { StackResolver } from '../symbols/resolve.js';
import { invalidFile } from '../trace/limits.js';
import type { TraceEnding, TraceHeader } from '../trace/trace.js';
import { type Cursor, earlyProcessId, openCursor } from './cursors.js';
import { FeedStacks } from './feed-stacks.js';
import { FollowedFile } from './followed-file.js';
import type { TraceUpdate, UpdateEvent, UpdateStart } from './update.js';
import { WriterWatch } from './writer-watch.js';

/** A backlog comes in updates of this many events, so that neither memory nor a turn of the event loop grows with it. */
const mostEvents = 16384;

/** The updates from one start on. */
interface Run {
  readonly header: TraceHeader;
  readonly ledger: Ledger;
  cursor: Cursor;
  start: UpdateStart | undefined;
  at: number;
  /** It has caught up before, so any further events have been written since. */
  hasCaughtUp: boolean;
  isFinishing: boolean;
}

/** Reads a file in rounds. Each looks at the file and its writer, reads all that is there, and then decides. */
export class Feed {
  /** There is more to do at once. */
  isBehind = false;
  private readonly stacks: FeedStacks;
  private file: FollowedFile | undefined;
  private successor: FollowedFile | undefined;
  private run: Run | undefined;
  private watch = new WriterWatch();
  private isInRound = false;
  private isLastRound = false;
  /** The last update had an ending, and the feed waits for another recording to take the path. */
  hasEnded = false;

  constructor(
    private readonly path: string,
    private readonly gpu: number | undefined,
    resolver: StackResolver,
  ) {
    this.stacks = new FeedStacks(resolver);
  }

  /** The next update, if there is anything to tell. `isOver` says that nothing more will be written. */
  poll(isOver: boolean): TraceUpdate | undefined {
    this.isBehind = false;
    if (!this.isInRound) this.beginRound(isOver);
    const { run } = this;
    if (run === undefined) return undefined;
    const { header, start, ledger } = run;
    const events: UpdateEvent[] = [];
    let ending = readEvents(run, events);
    if (events.length > 0 && run.hasCaughtUp) this.watch.noteGrowth();
    this.isBehind = this.isInRound = events.length === mostEvents;
    if (!this.isInRound) ending ??= this.endRound(run);
    if (events.length === 0 && start === undefined && ending === undefined) return undefined;
    run.start = undefined;
    this.stacks.complete(events);
    if (ending !== undefined) this.end(run.cursor);
    return { header, ...(start && { start }), events, at: run.at, state: ledger.state, ...(ending && { ending }) };
  }

  close(): void {
    this.run?.cursor.close?.();
    this.file?.close();
    this.successor?.close();
    this.run = this.file = this.successor = undefined;
  }

  private beginRound(isOver: boolean): void {
    const { run, file } = this;
    this.isLastRound = isOver;
    if (this.hasEnded) this.awaitNext(file as FollowedFile);
    else if (run === undefined || file === undefined) this.open(isOver);
    else {
      this.watch.look(run.cursor.processId);
      this.successor = file.successor();
      file.refresh();
      run.cursor.refresh?.();
    }
  }

  private end(cursor: Cursor): void {
    this.beginAgain(cursor);
    this.hasEnded = true;
    this.isBehind = this.isInRound = false;
  }

  private awaitNext(ended: FollowedFile): void {
    if (!ended.hasLostItsPath()) return;
    this.close();
    this.hasEnded = false;
  }

  /** A file that cannot be opened may only be young, so that is an error once it no longer changes. */
  private open(isOver: boolean): void {
    const [earlierSize, path] = [this.file?.size, this.file?.path ?? this.path];
    this.file?.close();
    this.file = undefined;
    const file = FollowedFile.open(path, this.path);
    this.file = file;
    if (file === undefined) {
      if (isOver) throw invalidFile(`Cannot read ${path}: there is no such file.`);
      return;
    }
    if (file.size !== earlierSize) this.watch = new WriterWatch();
    this.watch.look(earlyProcessId(file));
    try {
      const cursor = openCursor(file, this.gpu);
      const { header, reader } = cursor;
      const { ledger } = reader;
      this.run = {
        header,
        ledger,
        cursor,
        start: this.stacks.startOf(reader),
        at: 0,
        hasCaughtUp: false,
        isFinishing: false,
      };
    } catch (error) {
      const mayBeYoung = file.size === 0 || this.watch.isRunning || !this.watch.isQuiet;
      if (isOver || !mayBeYoung || !(error instanceof AllocatorError)) throw error;
    }
  }

  /** Gives the ending, if this is the end. */
  private endRound(run: Run): TraceEnding | undefined {
    const { cursor } = run;
    run.hasCaughtUp = true;
    if (run.isFinishing) return cursor.reader.ending;
    this.isBehind = true;
    if (cursor.isLost) this.beginAgain(cursor);
    else if (this.successor !== undefined && !cursor.hasEnded) this.changeFile(run, this.successor);
    else if (this.isFinal(cursor)) {
      cursor.finish?.();
      run.isFinishing = this.isInRound = true;
    } else this.isBehind = false;
    this.successor?.close();
    this.successor = undefined;
    return undefined;
  }

  private isFinal({ hasEnded, reader: { ending } }: Cursor): boolean {
    const { watch } = this;
    watch.noteCondition(`${hasEnded} ${ending.damaged}`);
    if (this.isLastRound || watch.hasDied) return true;
    // A program that has begun to exit can still make calls.
    if (hasEnded) return ending.programEnd === undefined || watch.isAbsentHere || watch.isQuiet;
    // What is being written at this moment looks damaged too, but not for long.
    return ending.damaged === true && watch.isQuiet;
  }

  private changeFile(run: Run, file: FollowedFile): void {
    this.file?.close();
    [this.file, this.successor] = [file, undefined];
    file.refresh();
    const cursor = run.cursor.continueIn?.(file, run.ledger);
    if (cursor === undefined) this.beginAgain(run.cursor);
    else [run.cursor, run.hasCaughtUp] = [cursor, false];
  }

  private beginAgain(cursor: Cursor): void {
    cursor.close?.();
    this.run = undefined;
    this.watch = new WriterWatch();
  }
}

/** Reads and applies the next events. One that cannot be read, or cannot follow, gives the ending of a damaged file. */
function readEvents(run: Run, events: UpdateEvent[]): TraceEnding | undefined {
  const { reader } = run.cursor;
  try {
    while (events.length < mostEvents) {
      const event = reader.next();
      if (event === undefined) break;
      run.ledger.apply(event);
      events.push({ event, time: reader.time, position: reader.position, site: reader.site, stack: reader.stack });
      run.at++;
    }
    return undefined;
  } catch (error) {
    if (!(error instanceof AllocatorError)) throw error;
    const lead = error.code === 'INVALID_EVENT' ? `Event ${run.at + 1} does not follow from those before it: ` : '';
    return { truncated: true, damaged: true, damage: lead + error.message };
  }
}
