import type { Session } from '../model/session.js';
import type { Reply, WorkerRequest } from '../protocol.js';

type Method = {
  [K in keyof Session]: Session[K] extends (...parameters: never[]) => unknown ? K : never;
}[keyof Session];
type Result<M extends Method> = Awaited<ReturnType<Session[M]>>;

/** The worker's bundled script, put here by the build. */
declare const WORKER_SOURCE: string;
let workerAddress: string | undefined;

/** A `Session` in a worker of its own. */
export class Remote {
  onProgress: ((fraction: number) => void) | undefined;
  private readonly worker: Worker;
  private readonly waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private lastId = 0;

  constructor() {
    workerAddress ??= URL.createObjectURL(new Blob([WORKER_SOURCE], { type: 'text/javascript' }));
    this.worker = new Worker(workerAddress);
    this.worker.onmessage = ({ data }: MessageEvent<Reply>) => this.receive(data);
    this.worker.onerror = ({ message }) => {
      for (const id of this.waiting.keys())
        this.receive({ id, error: message || 'The browser could not run a worker.' });
    };
  }

  call<M extends Method>(method: M, ...parameters: Parameters<Session[M]>): Promise<Result<M>> {
    const request: WorkerRequest = { id: ++this.lastId, method, parameters };
    this.worker.postMessage(request);
    return new Promise((resolve, reject) => this.waiting.set(request.id, { resolve, reject }));
  }

  /** Stops it at once. Calls that are under way never settle. */
  close(): void {
    this.worker.terminate();
    this.waiting.clear();
  }

  private receive(reply: Reply): void {
    const call = this.waiting.get(reply.id);
    if ('progress' in reply) return void (call && this.onProgress?.(reply.progress));
    this.waiting.delete(reply.id);
    if ('error' in reply) call?.reject(new Error(reply.error));
    else call?.resolve(reply.result);
  }
}

/** Runs `task` on request, one run at a time. However many requests come during a run, one more run follows. */
export function coalesced(task: () => Promise<void>): () => void {
  let running = false;
  let wanted = false;
  const request = (): void => {
    wanted = running;
    if (running) return;
    running = true;
    void task().finally(() => {
      running = false;
      if (wanted) request();
    });
  };
  return request;
}

/** Runs `task` once requests have paused, so that slow questions do not hold up scrubbing. */
export function whenSettled(task: () => void, milliseconds = 100): () => void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(task, milliseconds);
  };
}
