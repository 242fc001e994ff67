import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { MiB } from '../../src/internal.js';
import type { ByteSource } from '../trace/trace.js';
import { pageStart } from './html.js';
import type { PageTraces } from './protocol.js';
import type { Spool } from './spool.js';

/** What a server shows: up to two whole traces, or one that is being written. */
export type Offer =
  | { readonly traces: readonly { readonly name: string; readonly source: ByteSource }[] }
  | { readonly name: string; readonly spool: Spool };

/** A viewer that is being served. */
export interface ViewerServer {
  readonly url: string;
  close(): void;
}

/** What follows the secret path, and how it is answered. */
type Routes = Map<string, (response: ServerResponse, query: URLSearchParams) => void>;

const headers = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': "frame-ancestors 'none'",
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Any port will do, since a tunnel may forward another one here. */
const loopbackHost = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

function sendText(response: ServerResponse, status: number, text: string, more = {}): void {
  response.writeHead(status, { ...headers, 'Content-Type': 'text/plain', ...more }).end(text);
}

function sendBytes(response: ServerResponse, pieces: Iterable<Uint8Array>, length: number, more = {}): void {
  response.writeHead(200, {
    ...headers,
    'Content-Type': 'application/octet-stream',
    'Content-Length': length,
    ...more,
  });
  // A failure ends the response short of its length, which the page notices.
  pipeline(Readable.from(pieces), response, () => {});
}

function* piecesOf(source: ByteSource): Generator<Uint8Array> {
  for (let offset = 0; offset < source.size; offset += MiB) yield source.read(offset, MiB);
}

/** A page says which run it has, and how much of it. It gets the rest, or with `anew` all of a later run. */
function sendFeed(spool: Spool, response: ServerResponse, query: URLSearchParams): void {
  const { status, size } = spool;
  const isSameRun = Number(query.get('run')) === status?.run;
  const offset = isSameRun ? Number(query.get('offset')) : 0;
  if (!Number.isSafeInteger(offset) || offset < 0 || offset > size)
    sendText(response, 400, 'There is no such offset.\n');
  else if (!status || offset === size) sendText(response, 204, '');
  else if (!isSameRun && query.get('anew') !== 'true') sendText(response, 410, 'The trace has begun anew.\n');
  else
    sendBytes(response, spool.piecesOf(status.run, offset, size), size - offset, {
      'Feed-Status': JSON.stringify(status),
    });
}

function routesOf(offer: Offer): Routes {
  const traces: PageTraces =
    'spool' in offer
      ? { place: 'followed', names: [offer.name] }
      : { place: 'served', names: offer.traces.map(({ name }) => name) };
  const page = pageStart(traces.names.length > 0 ? traces : undefined);
  const routes: Routes = new Map();
  routes.set('', (response) => sendText(response, 200, page, { 'Content-Type': 'text/html; charset=utf-8' }));
  if ('spool' in offer) return routes.set('feed', (response, query) => sendFeed(offer.spool, response, query));
  for (const [index, { source }] of offer.traces.entries()) {
    routes.set(index === 0 ? 'trace' : `trace${index + 1}`, (response) =>
      sendBytes(response, piecesOf(source), source.size),
    );
  }
  return routes;
}

/**
 * Serves the page and its traces on loopback, and nothing else. The secret in the path keeps out the machine's other
 * users, and the check of the host keeps out sites whose name has been made to resolve to this machine.
 */
export async function serveViewer(offer: Offer, port = 0): Promise<ViewerServer> {
  const routes = routesOf(offer);
  const secret = `/${randomBytes(12).toString('hex')}/`;
  const respond = ({ headers: { host = '' }, method, url = '' }: IncomingMessage, response: ServerResponse): void => {
    const [path, query] = url.split('?');
    const route = path.startsWith(secret) ? routes.get(path.slice(secret.length)) : undefined;
    if (!loopbackHost.test(host)) sendText(response, 403, 'Only localhost is served.\n');
    else if (method !== 'GET') sendText(response, 405, 'Only GET is served.\n', { Allow: 'GET' });
    else if (route) route(response, new URLSearchParams(query));
    else sendText(response, 404, 'Use the whole address that `vkledger view` printed.\n');
  };
  const server = createServer(respond).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${secret}`,
    close: () => server.close().closeAllConnections(),
  };
}
