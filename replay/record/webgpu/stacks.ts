import type { Method } from './patch.js';

const mostKnownStacks = 4096;

/** Takes stacks for a sample of the calls. They keep the frames of libraries, which only a source map may tell apart. */
export class Stacks {
  private readonly known = new Map<string, string>();
  private skip = 0;

  /** With `oneIn` 0, there are none. */
  constructor(
    private readonly oneIn: number,
    private readonly depth: number,
  ) {}

  /** The stack that called `callee`, if this call is in the sample. */
  sample(callee: Method): string | undefined {
    if (this.oneIn === 0 || this.skip-- > 0) return undefined;
    // Random distances, because a fixed one could keep step with a loop and never see some of its lines.
    this.skip = Math.floor(Math.random() * (2 * this.oneIn - 1));
    return this.capture(callee);
  }

  /** The stack that called `callee`. It is made text at once, as the engine's own form keeps each frame's `this` alive. */
  capture(callee: Method): string | undefined {
    if (this.oneIn === 0) return undefined;
    const holder: { stack?: unknown } = {};
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', this.depth);
    Error.captureStackTrace?.(holder, callee);
    Reflect.set(Error, 'stackTraceLimit', limit);
    const { stack } = holder;
    if (typeof stack !== 'string') return undefined;
    let site = this.known.get(stack);
    if (site === undefined) {
      const lines = stack.split('\n').filter((line) => /:\d+\)?$/.test(line));
      site = lines
        .slice(0, this.depth)
        .map((line) => line.trim().replace(/^at /, ''))
        .join(' < ');
      if (this.known.size === mostKnownStacks) this.known.clear();
      this.known.set(stack, site);
    }
    return site || undefined;
  }
}
