import { BehaviorSubject, concatMap, Subject } from 'rxjs';
import { messageOf } from '../../../trace/limits.js';
import { OpenTrace } from '../state/open-trace.js';
import { Remote } from '../state/remote.js';
import { openFollowed } from './feed.js';
import type { OfferedFile } from './given.js';

/** Something that the user must be told, in a line and then in full. */
export interface Problem {
  readonly title: string;
  readonly detail: string;
}

/** What the page is waiting for. */
export interface Work {
  readonly title: string;
  readonly fraction?: number;
}

/** The traces that are open: none, one, or two to compare. */
export class Desk {
  readonly traces = new BehaviorSubject<readonly OpenTrace[]>([]);
  readonly work = new BehaviorSubject<Work | undefined>(undefined);
  readonly problems = new BehaviorSubject<readonly Problem[]>([]);
  private readonly tasks = new Subject<() => Promise<void>>();

  constructor() {
    this.tasks.pipe(concatMap((task) => task())).subscribe(() => this.work.next(undefined));
  }

  /** One file joins the first trace, and two take the place of all. One that cannot be read changes nothing. */
  open(files: readonly OfferedFile[]): void {
    this.tasks.next(async () => {
      const leftOut = files.slice(2).map(({ name }) => name);
      const detail = `Two traces can be compared, so these were left out: ${leftOut.join(', ')}.`;
      this.problems.next(leftOut.length > 0 ? [{ title: 'Only the first two files were opened', detail }] : []);
      const opened: OpenTrace[] = [];
      for (const { name, read } of files.slice(0, 2)) {
        const trace = await this.load(name, `Reading ${name}`, async (remote, onProgress) => {
          const file = await read(onProgress);
          return new OpenTrace(name, remote, file, await remote.call('open', file));
        });
        if (trace) opened.push(trace);
      }
      if (opened.length > 0) this.keep([...this.traces.value.slice(0, 2 - opened.length), ...opened]);
    });
  }

  follow(name: string): void {
    this.tasks.next(async () => {
      const trace = await this.load(name, `Waiting for ${name}`, (remote) => openFollowed(name, remote));
      if (trace) this.keep([trace]);
    });
  }

  close(trace: OpenTrace): void {
    this.keep(this.traces.value.filter((other) => other !== trace));
  }

  swap(): void {
    this.keep(this.traces.value.toReversed());
  }

  report(problem: Problem): void {
    this.problems.next([...this.problems.value.filter(({ title }) => title !== problem.title), problem]);
  }

  private async load(
    name: string,
    title: string,
    read: (remote: Remote, onProgress: (fraction: number) => void) => Promise<OpenTrace>,
  ): Promise<OpenTrace | undefined> {
    const remote = new Remote();
    const onProgress = (fraction?: number): void => this.work.next({ title, fraction });
    const progress = remote.progress.subscribe(onProgress);
    onProgress();
    try {
      return await read(remote, onProgress);
    } catch (error) {
      remote.close();
      this.report({ title: `${name} could not be opened`, detail: messageOf(error) });
      return undefined;
    } finally {
      progress.unsubscribe();
    }
  }

  private keep(traces: readonly OpenTrace[]): void {
    const before = this.traces.value;
    // The address of a link waits for its file, but what was chosen in one trace means nothing in others.
    if (before.length > 0) history.replaceState(null, '', '#');
    this.traces.next(traces);
    for (const trace of before) if (!traces.includes(trace)) trace.close();
  }
}
