import { baseName, foldStack } from '../../symbols/fold.js';
import { formatFrame, type Stack } from '../../trace/stack.js';
import type { Member } from '../census.js';
import { describeMember } from '../groups.js';
import { foldLastNumber } from '../names.js';
import { bareFunction, shortFrame, shortSite } from '../stack-text.js';

/** Whether all of `text` is the pieces in order, with anything between them. */
function matches(pieces: readonly string[], text: string): boolean {
  if (pieces.length === 1) return text === pieces[0];
  const [first, last] = [pieces[0], pieces[pieces.length - 1]];
  let at = first.length;
  for (const piece of pieces.slice(1, -1)) {
    at = text.indexOf(piece, at) + piece.length;
    if (at < piece.length) return false;
  }
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}

/** The ways to name a stack's frames: by function, by file, by line, or as a report prints them. */
function textsOf(stack: Stack): string[] {
  return foldStack(stack).flatMap((frame) => {
    const { function: name = '', file = '', line } = frame;
    const files = file ? [file, baseName(file)] : [];
    const printed = [formatFrame(frame), shortSite(formatFrame(frame)), shortFrame(frame), bareFunction(frame)];
    return [name, name.replace(/\(.*/s, ''), ...files, ...files.map((path) => `${path}:${line}`), ...printed];
  });
}

/** The holders that a user knows of. A pattern is a name, a label or a frame, in which `*` stands for anything. */
export class Acceptance {
  /** Those that nothing has matched yet. */
  readonly unused: Set<string>;
  private readonly patterns: {
    readonly text: string;
    readonly pieces: string[];
    readonly byStack: Map<Stack, boolean>;
  }[];

  constructor(
    patterns: readonly string[],
    private readonly api: string,
  ) {
    this.unused = new Set(patterns);
    // A report cuts a long name at an ellipsis, and what it prints can be pasted.
    this.patterns = patterns.map((text) => ({ text, pieces: text.split(/[*…]/), byStack: new Map() }));
  }

  accepts(member: Member): boolean {
    const { name, stack } = member;
    if (this.patterns.length === 0) return false;
    const names = name ? [name, member.folded, foldLastNumber(name)] : [describeMember(member, this.api)];
    const matching = this.patterns.filter(({ pieces, byStack }) => {
      if (stack && !byStack.has(stack))
        byStack.set(
          stack,
          textsOf(stack).some((text) => text && matches(pieces, text)),
        );
      return (stack && byStack.get(stack)) || names.some((text) => matches(pieces, text));
    });
    for (const { text } of matching) this.unused.delete(text);
    return matching.length > 0;
  }
}
