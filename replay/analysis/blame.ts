// Which part of a stack tells allocations apart. An engine makes all its buffers in one place, which says nothing.
import { foldStack } from '../symbols/fold.js';
import type { Stack, StackFrame } from '../trace/stack.js';
import type { Member } from './census.js';
import { wordsOf } from './names.js';

/** The line to look at, for all the stacks that share it. */
export interface Origin {
  /** The index of that line in a folded stack. The frames before it are wrappers. */
  readonly depth: number;
}

/** What came through a line, by way of the frames inside it. */
interface Node extends Origin {
  readonly callers: Map<string, Node>;
  readonly first: Member;
  readonly kind: string;
  /** A stack ends here. */
  isEnd: boolean;
  /** What came through differs in name or usage, or is partly in good order. */
  isShared: boolean;
  hasSizes: boolean;
}

/** How many frames with one caller each may still be wrappers, if past them lie callers that differ in this way. */
const longestChain = { isShared: 4, hasSizes: 1 };
/** One or two that were kept may come from a first frame that was drawn outside the main loop. */
const fewestKept = 3;

/** With one caller in a whole trace, only its name gives a wrapper away. */
const wrapperNames =
  /(^|[.:\s])[_#]?(try_?)?(create|alloc|allocate|make|new)_?(gpu|vk|vulkan|device|raw|vertex|index|uniform|storage|staging)?_?(buffer|image|texture|memory|resource)(2d)?\s*(\(|$)/i;

/** True for a function with a name such as `createBuffer`, which is all that it does. */
export function isNamedLikeWrapper(frame: StackFrame): boolean {
  return wrapperNames.test(frame.function ?? '');
}

/** The same for all calls on one line, which a compiler may have made several of. */
export function frameKey({ function: name, file, line, column, module, offset }: StackFrame): string {
  return line === undefined ? `${name} ${file} ${module} ${offset}` : `${name} ${file} ${line} ${column}`;
}

function kindOf({ name, folded, kind, resourceUsage }: Member): string {
  return `${name && wordsOf(folded)[0]} ${kind} ${resourceUsage}`;
}

/** The tree of some allocations' stacks, from the innermost frame out. */
export class Blame {
  private readonly roots = new Map<string, Node>();
  private readonly paths = new Map<Stack, Node[]>();
  private readonly origins = new Map<Stack, Origin>();

  /** `kept` and `freed` are not asked about, and show what the frames that they share with `members` are good for. */
  constructor(members: Iterable<Member>, kept: readonly Member[] = [], freed: Iterable<Member> = []) {
    for (const member of members) this.add(member, false);
    for (const member of freed) this.add(member, true);
    const counts = new Map<Stack | undefined, number>();
    for (const { stack } of kept) counts.set(stack, (counts.get(stack) ?? 0) + 1);
    for (const member of kept) this.add(member, (counts.get(member.stack) ?? 0) >= fewestKept);
  }

  /** For the stack of one of the members. Stacks that do not differ up to their line get the same object. */
  originOf(stack: Stack): Origin {
    let origin = this.origins.get(stack);
    if (origin === undefined) {
      const path = this.paths.get(stack) as Node[];
      origin = path[depthOf(path, foldStack(stack))];
      this.origins.set(stack, origin);
    }
    return origin;
  }

  private add(member: Member, isInOrder: boolean): void {
    const { stack } = member;
    if (!stack?.length || this.paths.has(stack)) return;
    const kind = kindOf(member);
    let callers = this.roots;
    const path = foldStack(stack).map((frame, depth) => {
      const key = frameKey(frame);
      const node = callers.get(key) ?? newNode(depth, member, kind);
      callers.set(key, node);
      callers = node.callers;
      node.isShared ||= isInOrder || kind !== node.kind;
      node.hasSizes ||= member.size !== node.first.size;
      return node;
    });
    path[path.length - 1].isEnd = true;
    this.paths.set(stack, path);
  }
}

function newNode(depth: number, first: Member, kind: string): Node {
  return { depth, callers: new Map(), first, kind, isEnd: false, isShared: false, hasSizes: false };
}

/** Goes outwards for as long as a frame serves callers that differ. */
function depthOf(path: readonly Node[], frames: Stack): number {
  let depth = 0;
  for (let at = 0; at < path.length - 1; at++) {
    const node = path[at];
    const branches = node.callers.size + Number(node.isEnd) > 1;
    const chain =
      node.isShared || (node.hasSizes && node.callers.size > 2)
        ? longestChain.isShared
        : node.hasSizes
          ? longestChain.hasSizes
          : 0;
    if (at === depth && isNamedLikeWrapper(frames[at])) depth++;
    else if (branches && at - depth < chain) depth = at + 1;
  }
  return depth;
}
