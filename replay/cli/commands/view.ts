import { spawn } from 'node:child_process';
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { isBinaryTrace } from '../../trace/binary/binary-reader.js';
import { bytesSource } from '../../trace/io/byte-source.js';
import { fileSource } from '../../trace/io/file-source.js';
import { saveFile } from '../../trace/io/save.js';
import { messageOf } from '../../trace/limits.js';
import type { ByteSource } from '../../trace/trace.js';
import { encodeTrace, rewriteTrace } from '../../trace/write.js';
import { pageStart, writePage } from '../../viewer/html.js';
import { serveViewer } from '../../viewer/server.js';
import { checkOutput, usageError, withTrace } from '../files.js';
import { printLines, showProgress } from '../print.js';

/** The flags of `vkledger view`. */
export interface ViewOptions {
  /** Write a page, and serve nothing. */
  readonly output?: string;
  /** Leave names, marks, messages and call sites out of the page. */
  readonly strip?: boolean;
  readonly port?: number;
  /** False to print the address and start no browser. */
  readonly open?: boolean;
}

/** Shows a trace in the browser until interrupted, or writes one page that holds it. */
export async function runView(file: string | undefined, options: ViewOptions): Promise<number> {
  if (options.strip && (file === undefined || options.output === undefined)) {
    throw usageError('--strip is for a page that holds a trace. Give a file and -o.');
  }
  if (options.output === undefined) await serve(file, options);
  else await save(file, options.output, options.strip);
  return 0;
}

/** The page holds the trace in our binary form, so nothing else in a foreign file, such as a log, goes out with it. */
async function save(file: string | undefined, output: string, strip: boolean | undefined): Promise<void> {
  checkOutput(output, file);
  const saveText = (fill: (write: (text: string) => void) => void): void =>
    saveFile(`Cannot write ${output}`, output, (write) => fill((text) => write(Buffer.from(text))));
  if (file === undefined) saveText((write) => write(pageStart(undefined)));
  else {
    const options = { strip, onProgress: showProgress('Writing') };
    const name = strip ? 'trace' : basename(file);
    await withTrace(file, (trace) =>
      saveText((write) => writePage(name, (add) => rewriteTrace(trace, add, options, false), write)),
    );
  }
  printLines([`Wrote ${output}. It opens in any browser, and needs no other file and no network.`]);
}

/** A binary trace is served as it lies. Anything else is converted once, since a browser can read no `.gfxr` or pipe. */
function sourceOf(file: string): Promise<ByteSource> {
  return withTrace(file, (trace) => {
    const source = statSync(file).isFile() ? fileSource(file) : undefined;
    if (source && isBinaryTrace(source.read(0, 16))) return source;
    source?.close();
    return bytesSource(encodeTrace(trace, { onProgress: showProgress('Reading') }));
  });
}

async function serve(file: string | undefined, { port = 0, open = true }: ViewOptions): Promise<void> {
  if (port > 65535) throw usageError(`There is no port ${port}. Give one up to 65535.`);
  const trace = file === undefined ? undefined : { name: basename(file), source: await sourceOf(file) };
  const server = await serveViewer(trace, port).catch((error) => {
    throw 'syscall' in error ? usageError(`Cannot listen on port ${port}: ${messageOf(error)}.`) : error;
  });
  const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  printLines([server.url, 'The viewer is at that address, for this machine only. Ctrl+C stops it.']);
  if (open) openBrowser(server.url);
  await stopped;
  server.close();
  trace?.source.close();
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
