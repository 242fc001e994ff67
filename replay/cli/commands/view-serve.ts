// Serving the viewer, for `view` and for `record --view`.
import { spawn } from 'node:child_process';
import { basename } from 'node:path';
import { type FollowOptions, followTrace } from '../../live/follow.js';
import { messageOf } from '../../trace/limits.js';
import { type Offer, serveViewer, type ViewerServer } from '../../viewer/server.js';
import { Spool } from '../../viewer/spool.js';
import { naming, usageError } from '../files.js';

export interface ServeOptions {
  readonly port?: number;
  /** False to start no browser. */
  readonly open?: boolean;
}

/** A viewer that follows a file. */
export interface FollowingViewer extends ViewerServer {
  /** Says that nothing more will be written, so the page shows the rest and how the program ended. */
  finish(): void;
  /** Closes it on Ctrl+C. Throws as soon as the file turns out to be no trace. */
  serveUntilInterrupted(): Promise<void>;
}

export function interrupted(): Promise<unknown> {
  return new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
}

/** Without a browser, the printed address is still there to use. */
function openBrowser(url: string): void {
  const openers: Partial<Record<NodeJS.Platform, string[]>> = {
    darwin: ['open'],
    win32: ['rundll32', 'url.dll,FileProtocolHandler'],
  };
  const [program, ...parameters] = openers[process.platform] ?? ['xdg-open'];
  spawn(program, [...parameters, url], { stdio: 'ignore', detached: true })
    .on('error', () => {})
    .unref();
}

/** Listens, and opens the browser. The caller prints the address. */
export async function startViewer(offer: Offer, { port = 0, open = true }: ServeOptions): Promise<ViewerServer> {
  if (port > 65535) throw usageError(`There is no port ${port}. Give one up to 65535.`);
  const server = await serveViewer(offer, port).catch((error) => {
    throw 'syscall' in error ? usageError(`Cannot listen on port ${port}: ${messageOf(error)}.`) : error;
  });
  if (open) openBrowser(server.url);
  return server;
}

/** The same for a file that a program is writing, or is about to. The page calls it `name`. */
export async function followInViewer(
  file: string,
  options: ServeOptions & Pick<FollowOptions, 'gpu' | 'symbols' | 'onNote'> & { readonly name?: string },
): Promise<FollowingViewer> {
  const { gpu, symbols, onNote, name = basename(file) } = options;
  const stopper = new AbortController();
  let spool!: Spool;
  const updates = followTrace(file, { gpu, symbols, onNote, laterRuns: true, stop: stopper.signal });
  const failure = new Promise<{ error: unknown }>((resolve) => {
    spool = new Spool(updates, (error) => resolve({ error }));
  });
  const server = await startViewer({ name, spool }, options).catch((error) => {
    spool.close();
    throw error;
  });
  const close = (): void => {
    server.close();
    spool.close();
  };
  const serveUntilInterrupted = async (): Promise<void> => {
    const failed = await Promise.race([failure, interrupted().then(() => undefined)]);
    close();
    if (failed) throw naming(file, failed.error);
  };
  return { url: server.url, close, finish: () => stopper.abort(), serveUntilInterrupted };
}
