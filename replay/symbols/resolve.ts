import { ForwardingReader } from '../trace/forwarding-reader.js';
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

  constructor({ symbols = [], onNote }: SymbolOptions = {}) {
    const files = new SymbolFiles(symbols);
    const said = new Set<string>();
    const note = (text: string) => {
      if (!said.has(text)) onNote?.(text);
      said.add(text);
    };
    this.native = new NativeSymbols(files, note);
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
  return {
    ...withResolver(trace, resolver),
    close() {
      resolver.finish();
      trace.close();
    },
  };
}

/** The same, for several traces of one program, whose symbols are then looked up once. */
export function withResolver(trace: Trace, resolver: StackResolver): Trace {
  const resolve = (stack: Stack) => resolver.resolve(stack, () => trace.stacks ?? stacksOf(trace));
  return {
    ...trace,
    header: trace.header,
    stacks: undefined,
    read: (at) => new ResolvedReader(trace.read(at), resolve),
    close: () => trace.close(),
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

class ResolvedReader extends ForwardingReader {
  private stacks: ReadonlyMap<number, Stack> | undefined;
  private sites: ReadonlyMap<number, string> | undefined;

  constructor(
    inner: TraceReader,
    private readonly resolve: (stack: Stack) => Stack,
  ) {
    super(inner);
  }

  override get stack(): Stack | undefined {
    const { stack } = this.inner;
    return stack && this.resolve(stack);
  }

  override get site(): string | undefined {
    return this.newSite(this.inner.stack) ?? this.inner.site;
  }

  override get startStacks(): ReadonlyMap<number, Stack> | undefined {
    const { startStacks } = this.inner;
    this.stacks ??= startStacks && new Map(Array.from(startStacks, ([id, stack]) => [id, this.resolve(stack)]));
    return this.stacks;
  }

  override get startSites(): ReadonlyMap<number, string> | undefined {
    const { startSites, startStacks } = this.inner;
    this.sites ??=
      startSites && new Map(Array.from(startSites, ([id, site]) => [id, this.newSite(startStacks?.get(id)) ?? site]));
    return this.sites;
  }

  /** A site whose stack gains nothing keeps its own text. */
  private newSite(stack: Stack | undefined): string | undefined {
    return stack && this.resolve(stack) !== stack ? siteOf(this.resolve(stack)) : undefined;
  }
}
