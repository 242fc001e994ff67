import { type Stack, StackTable, siteOf } from '../trace/stack.js';
import type { Trace, TraceReader } from '../trace/trace.js';
import { NativeSymbols } from './native-symbols.js';
import { SourceMaps } from './source-maps.js';
import { SymbolFiles } from './symbol-files.js';

/** How `resolveSymbols` finds symbols. */
export interface SymbolOptions {
  /** Files, or folders to search, that hold binaries, debug files, PDBs and source maps. */
  readonly symbols?: readonly string[];
  /** Told, once each, what could not be resolved and why. It concerns this machine, so it stays out of the trace. */
  readonly onNote?: (text: string) => void;
}

/** Resolves stacks, and gives one object for equal results. */
export class StackResolver {
  private readonly native: NativeSymbols;
  private readonly maps: SourceMaps;
  private readonly table = new StackTable();
  private readonly resolved = new WeakMap<Stack, Stack>();

  /** `everyModule` resolves the frames of the loader, drivers and the runtime too. */
  constructor({ symbols = [], onNote }: SymbolOptions = {}, everyModule = false) {
    const files = new SymbolFiles(symbols);
    const said = new Set<string>();
    const note = (text: string) => {
      if (!said.has(text)) onNote?.(text);
      said.add(text);
    };
    this.native = new NativeSymbols(files, note, everyModule);
    this.maps = new SourceMaps(files, note);
  }

  /**
   * The same object if there is nothing to add. A symbolizer takes long to start, so when one must run, it is given
   * all of `others` too.
   */
  resolve(stack: Stack, others: () => Iterable<Stack> = () => []): Stack {
    let result = this.resolved.get(stack);
    if (result !== undefined) return result;
    if (this.native.canLearn(stack)) this.native.learn([stack, ...others()]);
    const frames = this.maps.resolve(stack).flatMap((frame) => this.native.expand(frame));
    result = frames.every((frame, index) => frame === stack[index]) ? stack : this.table.intern(frames);
    this.resolved.set(stack, result);
    return result;
  }

  /** Says what is left unresolved. */
  finish(): void {
    this.native.noteMissing();
  }
}

/**
 * The same trace, with functions, files and lines in its stacks wherever this machine has the symbols or source maps.
 * Nothing is done until a stack is asked for, and nothing is fetched. Closing it closes `trace`.
 */
export function resolveSymbols(trace: Trace, options: SymbolOptions = {}): Trace {
  const resolver = new StackResolver(options);
  const resolve = (stack: Stack) => resolver.resolve(stack, () => stacksOf(trace));
  return {
    ...trace,
    header: trace.header,
    read: (at) => resolvedReader(trace.read(at), resolve),
    close() {
      resolver.finish();
      trace.close();
    },
  };
}

function stacksOf(trace: Trace): Set<Stack> {
  const stacks = new Set<Stack>();
  try {
    const reader = trace.read();
    for (const stack of reader.startStacks?.values() ?? []) stacks.add(stack);
    while (reader.next()) if (reader.stack) stacks.add(reader.stack);
  } catch {
    // The reader that asked will meet the same fault, and report it in its place.
  }
  return stacks;
}

function resolvedReader(reader: TraceReader, resolve: (stack: Stack) => Stack): TraceReader {
  const siteWith = (stack: Stack | undefined, site: () => string | undefined) =>
    stack && resolve(stack) !== stack ? siteOf(resolve(stack)) : site();
  let startStacks: Map<number, Stack> | undefined;
  let startSites: Map<number, string> | undefined;
  return {
    ledger: reader.ledger,
    start: reader.start,
    next: () => reader.next(),
    get time() {
      return reader.time;
    },
    get position() {
      return reader.position;
    },
    get progress() {
      return reader.progress;
    },
    get ending() {
      return reader.ending;
    },
    get stack() {
      const { stack } = reader;
      return stack && resolve(stack);
    },
    get site() {
      return siteWith(reader.stack, () => reader.site);
    },
    get startStacks() {
      startStacks ??=
        reader.startStacks && new Map(Array.from(reader.startStacks, ([id, stack]) => [id, resolve(stack)]));
      return startStacks;
    },
    get startSites() {
      startSites ??=
        reader.startSites &&
        new Map(
          Array.from(reader.startSites, ([id, site]) => [
            id,
            siteWith(reader.startStacks?.get(id), () => site) as string,
          ]),
        );
      return startSites;
    },
  };
}
