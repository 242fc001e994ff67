import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { Session } from '../../replay/viewer/model/session.js';

export const everything = { search: '' };

/** A worker's session, in this process. */
export function newSession() {
  return new Session(bytesSource, () => {});
}

export function open(bytes) {
  const session = newSession();
  return { session, overview: session.open(bytes) };
}

export function openText(...events) {
  return open(new TextEncoder().encode(events.map((event) => JSON.stringify(event)).join('\n')));
}
