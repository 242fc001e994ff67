import { existsSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { AllocatorError } from '../../../src/index.js';
import { openTrace } from '../../import/open-file.js';
import { StackResolver } from '../../symbols/resolve.js';
import { isBinaryTrace } from '../../trace/binary/binary-reader.js';
import { bytesSource } from '../../trace/io/byte-source.js';
import { fileSource } from '../../trace/io/file-source.js';
import { saveFile } from '../../trace/io/save.js';
import type { Stack } from '../../trace/stack.js';
import type { ByteSource, Trace } from '../../trace/trace.js';
import { encodeTrace, rewriteTrace } from '../../trace/write.js';
import { readablePart } from '../../viewer/damage.js';
import { type EmbeddedTrace, writePage } from '../../viewer/html.js';
import { checkOutput, usageError, withTrace } from '../files.js';
import { printLines, showProgress, warn } from '../print.js';
import { readingOptions } from '../reading-options.js';
import { followInViewer, interrupted, type ServeOptions, startViewer } from './view-serve.js';

/** The flags of `vkledger view`. */
export interface ViewOptions extends ServeOptions {
  /** Write a page, and serve nothing. */
  readonly output?: string;
  /** Leave names, marks, messages and call sites out of the page. */
  readonly strip?: boolean;
  readonly follow?: boolean;
}

/** Shows traces in the browser until interrupted, or writes one page that holds them. */
export async function runView(
  first: string | undefined,
  second: string | undefined,
  options: ViewOptions,
): Promise<number> {
  const files = [first, second].filter((file) => file !== undefined);
  if (options.strip && (files.length === 0 || options.output === undefined)) {
    throw usageError('--strip is for a page that holds a trace. Give a file and -o.');
  }
  if (options.follow) await follow(files, options);
  else if (options.output === undefined) await serve(files, options);
  else await save(files, options.output, options.strip);
  return 0;
}

/** What the page calls each file. Two of one name are told apart by their paths, or in a page by their folders. */
function namesOf(files: readonly string[]): string[] {
  const names = files.map((file) => basename(file));
  return names[0] === names[1] ? files.map((file) => `${basename(dirname(file))}/${basename(file)}`) : names;
}

/** `view -o game.vkl` is a slip, and the run may be hard to repeat. A trace that is spoilt is still known by its name. */
function checkReplaces(output: string): void {
  const status = statSync(output, { throwIfNoEntry: false });
  if (!status?.isFile() || status.size === 0) return;
  const source = fileSource(output);
  const isPage = /^\s*<(!doctype html|html)/i.test(new TextDecoder().decode(source.read(0, 256)));
  source.close();
  if (isPage || !(/\.(vkl|gfxr|jsonl?|ndjson|csv|pickle|pkl|gz)$/i.test(output) || isTrace(output))) return;
  throw usageError(
    `Writing ${output} would replace a trace or a capture. Give the page another name, or leave out -o to see that file.`,
  );
}

function isTrace(file: string): boolean {
  try {
    openTrace(file).close();
    return true;
  } catch (error) {
    if (!(error instanceof AllocatorError)) throw error;
    return !/not a file that vkledger reads/.test(error.message);
  }
}

/** The page holds each trace in our binary form, so nothing else in a foreign file, such as a log, goes out with it. */
async function save(files: readonly string[], output: string, strip: boolean | undefined): Promise<void> {
  checkOutput(output, ...files);
  checkReplaces(output);
  const names = strip ? (files.length === 1 ? ['trace'] : ['before', 'after']) : namesOf(files);
  const write = (traces: readonly EmbeddedTrace[]): void =>
    saveFile(`Cannot write ${output}`, output, (add) => writePage(traces, (text) => add(Buffer.from(text))));
  const openRest = async (opened: readonly EmbeddedTrace[]): Promise<void> => {
    const [file, name] = [files[opened.length], names[opened.length]];
    if (file === undefined) return write(opened);
    return withTrace(file, (trace) => {
      const produce: EmbeddedTrace['produce'] = (add) => {
        const { ending } = rewriteTrace(
          readablePart(trace),
          add,
          { strip, onProgress: showProgress('Writing') },
          false,
        );
        if (ending.damaged) warn(`${file} is damaged, and the page has what comes before: ${ending.damage}`);
      };
      return openRest([...opened, { name, produce }]);
    });
  };
  await openRest([]);
  printLines([`Wrote ${output}. It opens in any browser, and needs no other file and no network.`]);
}

/** A page cannot read this machine's binaries or source maps, so what they tell must go along with the trace. */
function gainsSymbols(file: string): boolean {
  const trace: Trace = readablePart(openTrace(file));
  const reader = trace.read();
  const stacks = new Set<Stack | undefined>(reader.startStacks?.values());
  while (reader.next()) stacks.add(reader.stack);
  trace.close();
  const known = [...stacks].filter((stack) => stack !== undefined);
  const resolver = new StackResolver({ symbols: readingOptions().symbols, onNote: warn });
  const gains = known.some((stack) => resolver.resolve(stack, () => known) !== stack);
  if (!gains) resolver.finish();
  return gains;
}

/** A binary trace is served as it lies. Anything else is converted once, since a browser can read no `.gfxr` or pipe. */
function sourceOf(file: string): Promise<ByteSource> {
  return withTrace(file, (trace) => {
    const source = statSync(file).isFile() ? fileSource(file) : undefined;
    if (source && isBinaryTrace(source.read(0, 16)) && !gainsSymbols(file)) return source;
    source?.close();
    return bytesSource(encodeTrace(readablePart(trace), { onProgress: showProgress('Reading') }));
  });
}

async function serve(files: readonly string[], options: ViewOptions): Promise<void> {
  const traces = [];
  for (const [index, name] of namesOf(files).entries()) traces.push({ name, source: await sourceOf(files[index]) });
  const server = await startViewer({ traces }, options);
  const stopped = interrupted();
  printLines([server.url, 'The viewer is at that address, for this machine only. Ctrl+C stops it.']);
  await stopped;
  server.close();
  for (const { source } of traces) source.close();
}

async function follow(files: readonly string[], options: ViewOptions): Promise<void> {
  const [file] = files;
  if (files.length !== 1) throw usageError('--follow takes one file: the one that the program writes.');
  const viewer = await followInViewer(file, { ...options, ...readingOptions(), onNote: warn });
  const served = viewer.serveUntilInterrupted();
  printLines([viewer.url, 'The viewer is at that address, for this machine only. Ctrl+C stops it.']);
  if (!existsSync(file)) warn(`${file} is not there yet. The page waits for it.`);
  await served;
}
