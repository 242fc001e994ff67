import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { MiB } from '../../src/internal.js';
import type { ByteSource } from '../trace/trace.js';
import { pageStart } from './html.js';

/** A viewer that is being served. */
export interface ViewerServer {
  readonly url: string;
  close(): void;
}

const headers = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': "frame-ancestors 'none'",
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Any port will do, since a tunnel may forward another one here. */
const loopbackHost = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

function* piecesOf(source: ByteSource): Generator<Uint8Array> {
  for (let offset = 0; offset < source.size; offset += MiB) yield source.read(offset, MiB);
}

/**
 * Serves the page and its trace on loopback, and nothing else. The secret in the path keeps out the machine's other
 * users, and the check of the host keeps out sites whose name has been made to resolve to this machine.
 */
export async function serveViewer(
  trace: { name: string; source: ByteSource } | undefined,
  port = 0,
): Promise<ViewerServer> {
  const page = pageStart(trace && { name: trace.name, place: 'served' });
  const path = `/${randomBytes(12).toString('hex')}/`;
  const respond = (request: IncomingMessage, response: ServerResponse): void => {
    const answer = (status: number, type: string, more = {}) =>
      response.writeHead(status, { ...headers, 'Content-Type': type, ...more });
    if (!loopbackHost.test(request.headers.host ?? '')) answer(403, 'text/plain').end('Only localhost is served.\n');
    else if (request.method !== 'GET') answer(405, 'text/plain', { Allow: 'GET' }).end('Only GET is served.\n');
    else if (request.url === path) answer(200, 'text/html; charset=utf-8').end(page);
    else if (request.url === `${path}trace` && trace) {
      answer(200, 'application/octet-stream', { 'Content-Length': trace.source.size });
      // A failure ends the response short of its length, which the page reports.
      pipeline(Readable.from(piecesOf(trace.source)), response, () => {});
    } else answer(404, 'text/plain').end('Use the whole address that `vkledger view` printed.\n');
  };
  const server = createServer(respond).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`,
    close: () => server.close().closeAllConnections(),
  };
}
