/** More than the frames between a public call and the recorder. */
const ownFrames = 16;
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
  const isPublic = (frame: string) => /^_?(Allocator|VirtualBlock)\d*\./.test(frame);
  let first = frames.findIndex(isPublic);
  while (first >= 0 && isPublic(frames[first] ?? '')) first++;
  return frames.slice(Math.max(0, first));
}

/** Finds the line of the program that made a call, for a sample of the calls. */
export class CallSites {
  private readonly known = new Map<string, string>();
  private skip = 0;

  constructor(
    private readonly oneIn: number,
    private readonly depth: number,
  ) {}

  /** The call site, if this call is in the sample. */
  sample(): string | undefined {
    if (this.skip-- > 0) return undefined;
    // Random distances, because a fixed one could keep step with a loop and never see some of its lines.
    this.skip = Math.floor(Math.random() * (2 * this.oneIn - 1));
    return this.capture();
  }

  /** The call site: its frames from the innermost out, joined by ` < `. */
  capture(): string | undefined {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', ownFrames + this.depth);
    const { stack } = new Error();
    Reflect.set(Error, 'stackTraceLimit', limit);
    if (typeof stack !== 'string') return undefined;
    let site = this.known.get(stack);
    if (site === undefined) {
      site = programFrames(framesOf(stack)).slice(0, this.depth).join(' < ');
      if (this.known.size === maxCachedStacks) this.known.clear();
      this.known.set(stack, site);
    }
    return site || undefined;
  }
}
