// Which part of a stack tells allocations apart. An engine makes all its buffers in one place, which says nothing.
import { foldStack } from '../symbols/fold.js';
import type { Stack, StackFrame } from '../trace/stack.js';
import type { Member } from './census.js';
import { wordsOf } from './names.js';
import { bareFunction } from './stack-text.js';

/** The line to look at, for all the stacks that share it. */
export interface Origin {
  /** The index of that line in a folded stack. The frames before it are wrappers. */
  readonly depth: number;
}

/** One of the allocations that were freed from a stack, and how many those were. */
export interface Freed {
  readonly member: Member;
  count: number;
}

/** What came through a line, by way of the frames inside it. */
class Node implements Origin {
  readonly callers = new Map<string, Node>();
  /** By the first word of the name, and the usage. */
  readonly kinds = new Set<string>();
  smallest = Number.POSITIVE_INFINITY;
  largest = 0;
  /** How many are asked about, and how many others were kept or freed. */
  asked = 0;
  inOrder = 0;
  /** A stack ends here. */
  isEnd = false;
  reach: number | undefined;

  constructor(
    readonly depth: number,
    readonly frame: StackFrame,
  ) {}
}

/** How many frames with one caller each may still be wrappers, if past them lie callers that differ in this way. */
const reachOf = { fate: 32, kind: 8, size: 4, sizeInOneFunction: 1 };
/** A function that allocates by way of this many of its lines does a job of its own, and is no wrapper. */
const linesOfAJob = 4;
/** Of each stack, this many allocations tell what it makes. */
const mostSampled = 16;
const mostKinds = 4;

/** With one caller in a whole trace, only its name gives a wrapper away. */
const wrapperNames = [
  /(^|[.:\s])[_#]?(try_?)?(create|alloc|allocate|make|new)_?(gpu|vk|vulkan|device|raw|vertex|index|uniform|storage|staging)?_?(buffer|image|texture|memory|resource)(2d)?$/i,
  /(^|[.:\s])[_#]?(try_?)?(create|alloc|allocate)$/i,
  // Constructors.
  /(^|::|^new )(Gpu|GPU|Vk|Vulkan|Device|Raw|Vertex|Index|Uniform|Storage|Staging)?(Buffer|Image|Texture)(2D)?(::new)?$/,
];

/** True for a function with a name such as `createBuffer`, which is all that it does. */
export function isNamedLikeWrapper(frame: StackFrame): boolean {
  const name = bareFunction(frame);
  return wrapperNames.some((pattern) => pattern.test(name));
}

/** The same for all calls on one line, which a compiler may have made several of. */
export function frameKey({ function: name, file, line, column, module, offset }: StackFrame): string {
  return line === undefined ? `${name} ${file} ${module} ${offset}` : `${name} ${file} ${line} ${column}`;
}

const functionKey = (frame: StackFrame): string =>
  frame.function ? `${frame.function} ${frame.file}` : frameKey(frame);

interface Sample {
  readonly members: Member[];
  asked: number;
  inOrder: number;
}

function kindsOf(members: readonly Member[]): string[] {
  const words = new Set(members.map(({ name, folded }) => name && wordsOf(folded)[0]));
  // Names that have nothing in common tell no more than none do.
  return members.map(({ name, folded, kind, resourceUsage }) => {
    return `${words.size > mostKinds ? '*' : name && wordsOf(folded)[0]} ${kind} ${resourceUsage}`;
  });
}

/** How far in from a line with several callers the wrappers may reach, by how those callers differ. */
function findReach(node: Node): number {
  const callers = [...node.callers.values()];
  if (callers.length + Number(node.isEnd) < 2) return 0;
  // Where only a few of those that go wrong do, a caller with few calls is in order by chance.
  const troubled = callers.filter(({ asked }) => asked > 0);
  const share = troubled.reduce((most, { asked, inOrder }) => Math.max(most, asked / (asked + inOrder)), 0);
  if (callers.some(({ asked, inOrder }) => asked === 0 && inOrder * share >= 2)) return reachOf.fate;
  const [first] = callers;
  if (callers.some(({ kinds }) => ![...kinds].some((kind) => first.kinds.has(kind)))) return reachOf.kind;
  if (node.smallest === node.largest) return 0;
  return new Set(callers.map(({ frame }) => functionKey(frame))).size > 1 ? reachOf.size : reachOf.sizeInOneFunction;
}

/** The tree of some allocations' stacks, from the innermost frame out. */
export class Blame {
  private readonly roots = new Map<string, Node>();
  private readonly paths = new Map<Stack, Node[]>();
  private readonly origins = new Map<Stack, Origin>();
  private readonly linesByFunction = new Map<string, Set<string>>();

  /** `kept` and `freed` are in order, and show what the frames that they share with `members` are good for. */
  constructor(members: Iterable<Member>, kept: readonly Member[] = [], freed: Iterable<Freed> = []) {
    const samples = new Map<Stack, Sample>();
    const note = (member: Member, asked: number, inOrder: number): void => {
      if (!member.stack?.length) return;
      const sample = samples.get(member.stack) ?? { members: [], asked: 0, inOrder: 0 };
      if (sample.members.length === 0) samples.set(member.stack, sample);
      if (sample.members.length < mostSampled) sample.members.push(member);
      sample.asked += asked;
      sample.inOrder += inOrder;
    };
    for (const member of members) note(member, 1, 0);
    for (const member of kept) note(member, 0, 1);
    for (const { member, count } of freed) note(member, 0, count);
    for (const [stack, sample] of samples) this.add(stack, sample);
  }

  /** For the stack of one of the members. Stacks that do not differ up to their line get the same object. */
  originOf(stack: Stack): Origin {
    let origin = this.origins.get(stack);
    if (origin === undefined) {
      const path = this.paths.get(stack) as Node[];
      origin = path[this.depthOf(path)];
      this.origins.set(stack, origin);
    }
    return origin;
  }

  private add(stack: Stack, { members, asked, inOrder }: Sample): void {
    const kinds = new Set(kindsOf(members));
    const sizes = members.map(({ size }) => size);
    const [smallest, largest] = [Math.min(...sizes), Math.max(...sizes)];
    let callers = this.roots;
    const path = foldStack(stack).map((frame, depth) => {
      const key = frameKey(frame);
      const node = callers.get(key) ?? this.newNode(depth, frame, key);
      callers.set(key, node);
      callers = node.callers;
      for (const kind of kinds) node.kinds.add(kind);
      node.smallest = Math.min(node.smallest, smallest);
      node.largest = Math.max(node.largest, largest);
      node.asked += asked;
      node.inOrder += inOrder;
      return node;
    });
    path[path.length - 1].isEnd = true;
    this.paths.set(stack, path);
  }

  private newNode(depth: number, frame: StackFrame, key: string): Node {
    const name = functionKey(frame);
    this.linesByFunction.set(name, (this.linesByFunction.get(name) ?? new Set<string>()).add(key));
    return new Node(depth, frame);
  }

  /** Goes outwards for as long as a frame serves callers that differ. */
  private depthOf(path: readonly Node[]): number {
    let depth = 0;
    for (let at = 0; at < path.length - 1; at++) {
      const node = path[at];
      if (at === depth && isNamedLikeWrapper(node.frame)) {
        depth++;
        continue;
      }
      if (at > depth && (this.linesByFunction.get(functionKey(node.frame))?.size ?? 0) >= linesOfAJob) break;
      node.reach ??= findReach(node);
      if (at - depth < node.reach) depth = at + 1;
    }
    return depth;
  }
}
