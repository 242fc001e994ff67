import { BehaviorSubject, ReplaySubject } from 'rxjs';
import type { ReadableExtent } from '../../damage.js';
import type { FeedStatus, Overview } from '../../protocol.js';
import type { Remote } from './remote.js';

/** A trace that a worker has read, or is reading as its program runs. */
export class OpenTrace {
  readonly overviews: BehaviorSubject<Overview>;
  readonly closed = new ReplaySubject<void>(1);
  /** Why no more of a running program's trace is coming for now. */
  readonly stall = new BehaviorSubject<string | undefined>(undefined);
  /** False while the user looks at a program's past, which a new run would take away. */
  isAtPresent = true;
  /** The recording has begun anew, and that is held back until `isAtPresent`. `stall` then says so. */
  hasLaterRun = false;
  private pieces: Blob[];

  /** `run` is that of a running program's feed. */
  constructor(
    readonly name: string,
    readonly remote: Remote,
    file: Blob,
    overview: Overview,
    public run?: number,
  ) {
    this.pieces = [file];
    this.overviews = new BehaviorSubject(overview);
  }

  get overview(): Overview {
    return this.overviews.value;
  }

  get isRunning(): boolean {
    return this.overview.ending === undefined;
  }

  /** There is a present to go to. */
  get canFollow(): boolean {
    return this.isRunning || this.hasLaterRun;
  }

  /** For an analysis in another worker: the file, and how much of it is shown. */
  get contents(): [file: Blob, extent: ReadableExtent] {
    const { events, ending = { truncated: false } } = this.overview;
    return [this.pieces.length === 1 ? this.pieces[0] : new Blob(this.pieces), { events, ending }];
  }

  async extend(piece: Blob, status: FeedStatus): Promise<void> {
    const overview = await this.remote.call('extend', piece, status);
    if (status.run !== this.run) this.pieces = [];
    this.pieces.push(piece);
    this.run = status.run;
    this.overviews.next(overview);
  }

  close(): void {
    this.closed.next();
    this.remote.close();
  }
}
