// The worker's entry point: it answers the page's calls with a Session.
import { messageOf } from '../trace/limits.js';
import { blobSource, stowInBlob } from './model/blob-source.js';
import { Session } from './model/session.js';
import type { Reply, WorkerRequest } from './protocol.js';

const progressMilliseconds = 120;
let current = 0;
let reportAt = 0;

function reply(message: Reply): void {
  // Columns are made for the page, so they change hands without a copy.
  const parts = 'result' in message ? Object.values(message.result ?? {}) : [];
  postMessage(message, { transfer: parts.filter(ArrayBuffer.isView).map((part) => part.buffer as ArrayBuffer) });
}

function report(progress: number): void {
  if (performance.now() < reportAt) return;
  reportAt = performance.now() + progressMilliseconds;
  reply({ id: current, progress });
}

const session = new Session(blobSource, report, stowInBlob);

addEventListener('message', async ({ data: { id, method, parameters } }: MessageEvent<WorkerRequest>) => {
  current = id;
  try {
    reply({ id, result: await Reflect.apply(Reflect.get(session, method), session, parameters) });
  } catch (error) {
    reply({ id, error: messageOf(error) });
  }
});
