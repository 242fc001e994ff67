import { filter, firstValueFrom, fromEvent, map, merge, type Observable, share } from 'rxjs';
import type { Session } from '../../model/session.js';
import type { Reply, WorkerRequest } from '../../protocol.js';

type Method = {
  [K in keyof Session]: Session[K] extends (...parameters: never[]) => unknown ? K : never;
}[keyof Session];
type Result<M extends Method> = Awaited<ReturnType<Session[M]>>;

/** The worker's bundled script, put here by the build. */
declare const WORKER_SOURCE: string;
let workerAddress: string | undefined;

/** A `Session` in a worker of its own. */
export class Remote {
  /** The share of the call under way that is done. */
  readonly progress: Observable<number>;
  private readonly worker: Worker;
  private readonly replies: Observable<Reply>;
  private lastId = 0;

  constructor() {
    workerAddress ??= URL.createObjectURL(new Blob([WORKER_SOURCE], { type: 'text/javascript' }));
    this.worker = new Worker(workerAddress);
    this.replies = fromEvent<MessageEvent<Reply>>(this.worker, 'message').pipe(
      map(({ data }) => data),
      share(),
    );
    this.progress = this.replies.pipe(
      filter((reply) => 'progress' in reply),
      map(({ progress }) => progress),
    );
  }

  async call<M extends Method>(method: M, ...parameters: Parameters<Session[M]>): Promise<Result<M>> {
    const request: WorkerRequest = { id: ++this.lastId, method, parameters };
    const answers = this.replies.pipe(filter((reply) => reply.id === request.id && !('progress' in reply)));
    const crashes = fromEvent<ErrorEvent>(this.worker, 'error').pipe(
      map(({ message }) => ({ error: message || 'The browser could not run a worker.' })),
    );
    this.worker.postMessage(request);
    const reply = await firstValueFrom(merge(answers, crashes));
    if ('error' in reply) throw new Error(reply.error);
    return (reply as { result: unknown }).result as Result<M>;
  }

  /** Stops it at once. Calls that are under way never settle. */
  close(): void {
    this.worker.terminate();
  }
}
