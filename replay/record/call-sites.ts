import { findProblem } from '../../src/internal.js';
import { type CallSite, parseFrame, type Stack } from '../trace/stack.js';
import { stackField } from '../trace/stored-sites.js';
import type { RecordOptions } from './record-options.js';

/** More than the frames between a public call and the recorder. */
const ownFrames = 16;
/** How many frames a function that skips them is shown. */
const mostSkipped = 32;
const maxCachedStacks = 4096;

/** V8 writes `at name (file:1:2)`, and other engines `name@file:1:2`. */
function framesOf(stack: string): string[] {
  return stack
    .split('\n')
    .filter((line) => /:\d+\)?$/.test(line))
    .map((line) => line.trim().replace(/^at /, ''));
}

/** The frames of the program: those below the allocator's public call. */
function programFrames(frames: readonly string[]): string[] {
  // The top frame is this file's own, and tells where the package lies.
  const root = /([^(@]*(?:@[^(]*)?[\\/])replay[\\/]record[\\/]call-sites\./.exec(frames[0] ?? '')?.[1];
  if (root !== undefined) {
    const folder = root.replace(/^\w+@/, '');
    const isOurs = (frame: string) => /^(src|replay)[\\/]/.test(frame.split(folder)[1] ?? '');
    return frames.slice(
      Math.max(
        0,
        frames.findIndex((frame) => !isOurs(frame)),
      ),
    );
  }
  // In a bundle all frames share a file, and only the names tell them apart.
  const isPublic = (frame: string) => /^_?(Allocator|VirtualBlock|BufferPool)\d*\./.test(frame);
  let first = frames.findIndex(isPublic);
  while (first >= 0 && isPublic(frames[first] ?? '')) first++;
  return frames.slice(Math.max(0, first));
}

/** Finds the line of the program that made a call, for a sample of the calls. */
export class CallSites {
  private readonly known = new Map<string, string>();
  private readonly given = new Map<string, Stack>();
  private skip = 0;

  constructor(
    private readonly oneIn: number,
    private readonly options: Pick<RecordOptions, 'callSiteDepth' | 'skipFrames' | 'callStack'>,
  ) {}

  /** The call site, if this call is in the sample. */
  sample(): CallSite | undefined {
    if (this.skip-- > 0) return undefined;
    // Random distances, because a fixed one could keep step with a loop and never see some of its lines.
    this.skip = Math.floor(Math.random() * (2 * this.oneIn - 1));
    return this.capture();
  }

  /** The program's own stack, or else the engine's frames from the innermost out, joined by ` < `. */
  capture(): CallSite | undefined {
    const { callSiteDepth = 1, skipFrames = 0, callStack } = this.options;
    if (callStack !== undefined) return this.copyOf(callStack());
    const limit = Error.stackTraceLimit;
    const skipped = typeof skipFrames === 'number' ? skipFrames : mostSkipped;
    Reflect.set(Error, 'stackTraceLimit', ownFrames + skipped + callSiteDepth);
    const { stack } = new Error();
    Reflect.set(Error, 'stackTraceLimit', limit);
    if (typeof stack !== 'string') return undefined;
    let site = this.known.get(stack);
    if (site === undefined) {
      site = this.withoutWrappers(programFrames(framesOf(stack)))
        .slice(0, callSiteDepth)
        .join(' < ');
      remember(this.known, stack, site);
    }
    return site || undefined;
  }

  /** The outermost frame stays in any case. */
  private withoutWrappers(frames: readonly string[]): string[] {
    const { skipFrames = 0 } = this.options;
    const first =
      typeof skipFrames === 'number' ? skipFrames : frames.findIndex((frame) => !skipFrames(parseFrame(frame)));
    return frames.slice(Math.min(first, frames.length - 1));
  }

  /** A program may well give one list, which it pushes and pops, so a stack is known by what it holds. */
  private copyOf(site: CallSite | undefined): CallSite | undefined {
    if (site === undefined || typeof site === 'string') return site || undefined;
    const key = JSON.stringify(site);
    let stack = this.given.get(key);
    if (stack === undefined) {
      const problem = findProblem(stackField, site, 'callStack()');
      if (problem !== undefined) throw new Error(problem);
      stack = JSON.parse(key) as Stack;
      remember(this.given, key, stack);
    }
    return stack.length > 0 ? stack : undefined;
  }
}

function remember<T>(cache: Map<string, T>, key: string, value: T): void {
  if (cache.size === maxCachedStacks) cache.clear();
  cache.set(key, value);
}
