import { parseFrame, type Stack } from '../../trace/stack.js';
import type { Method } from './patch.js';

const mostKnownStacks = 4096;

/** Takes stacks for a sample of the calls. They keep the frames of libraries, which only a source map may tell apart. */
export class Stacks {
  private readonly known = new Map<string, Stack>();
  private skip = 0;

  /** With `oneIn` 0, there are none. */
  constructor(
    private readonly oneIn: number,
    private readonly depth: number,
  ) {}

  /** The stack that called `callee`, if this call is in the sample. */
  sample(callee: Method): Stack | undefined {
    if (this.oneIn === 0 || this.skip-- > 0) return undefined;
    // Random distances, because a fixed one could keep step with a loop and never see some of its lines.
    this.skip = Math.floor(Math.random() * (2 * this.oneIn - 1));
    return this.capture(callee);
  }

  /** The stack that called `callee`. It is made text at once, as the engine's own form keeps each frame's `this` alive. */
  capture(callee: Method): Stack | undefined {
    if (this.oneIn === 0) return undefined;
    const holder: { stack?: unknown } = {};
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', this.depth);
    Error.captureStackTrace?.(holder, callee);
    Reflect.set(Error, 'stackTraceLimit', limit);
    const text = holder.stack;
    if (typeof text !== 'string') return undefined;
    let stack = this.known.get(text);
    if (stack === undefined) {
      const lines = text.split('\n').filter((line) => /:\d+\)?$/.test(line));
      stack = lines.slice(0, this.depth).map((line) => parseFrame(line.trim().replace(/^at /, '')));
      if (this.known.size === mostKnownStacks) this.known.clear();
      this.known.set(text, stack);
    }
    return stack.length > 0 ? stack : undefined;
  }
}
