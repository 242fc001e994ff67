import type { Flame, FlameBox, FlameMeasure, Holding } from '../protocol.js';
import type { CallPaths, PathStep } from './call-paths.js';

/** A box that takes less of the picture than this is left out, with all under it. */
const narrowest = 1 / 3000;

interface Node {
  step: PathStep | undefined;
  readonly parent: Node | undefined;
  readonly children: Node[];
  beforeBytes: number;
  afterBytes: number;
  /** What it is drawn for. */
  bytes: number;
  count: number;
  /** After less before, of the holdings that end here. */
  ownBytes: number;
  ownCount: number;
}

function newNode(step: PathStep | undefined, parent: Node | undefined): Node {
  const node = {
    step,
    parent,
    children: [],
    beforeBytes: 0,
    afterBytes: 0,
    bytes: 0,
    count: 0,
    ownBytes: 0,
    ownCount: 0,
  };
  parent?.children.push(node);
  return node;
}

/** The call tree of one moment, or of two. */
class CallTree {
  readonly root = newNode(undefined, undefined);
  readonly nodes = new Map<string, Node>();

  constructor(private readonly paths: CallPaths) {}

  add(holding: Holding, side: 'beforeBytes' | 'afterBytes'): void {
    let node = this.root;
    node[side] += holding.bytes;
    for (const step of this.paths.pathOf(holding)) {
      const child = this.nodes.get(step.key) ?? newNode(step, node);
      this.nodes.set(step.key, child);
      if (step.role === 'name' && child.step?.label !== step.label) child.step = { ...step, label: holding.key };
      child[side] += holding.bytes;
      node = child;
    }
    const sign = side === 'afterBytes' ? 1 : -1;
    node.ownBytes += sign * holding.bytes;
    node.ownCount += sign * holding.count;
  }

  /** Growth is told at the ends of the stacks, so that what grew under a frame is not hidden by what shrank there. */
  measure(sign: 1 | -1): void {
    for (const end of this.nodes.values()) {
      if (sign * end.ownBytes <= 0) continue;
      for (let node: Node | undefined = end; node; node = node.parent) {
        node.bytes += sign * end.ownBytes;
        node.count += sign * end.ownCount;
      }
    }
  }
}

function boxOf(
  { step, bytes, count, beforeBytes, afterBytes }: Node,
  depth: number,
  left: number,
  width: number,
): FlameBox {
  const { key, label, frame, role } = step ?? { key: undefined, label: 'all', frame: undefined, role: 'root' as const };
  return { key, label, frame, role, depth, left, width, bytes, count, beforeBytes, afterBytes };
}

/** `focus` and the boxes above it take the whole width. */
function layOut(focus: Node): FlameBox[] {
  const above: Node[] = [];
  for (let node = focus.parent; node; node = node.parent) above.unshift(node);
  const boxes = above.map((node, depth) => boxOf(node, depth, 0, 1));
  const place = (node: Node, depth: number, left: number, width: number): void => {
    boxes.push(boxOf(node, depth, left, width));
    let next = left;
    for (const child of node.children.sort((first, second) => second.bytes - first.bytes)) {
      const share = child.bytes / focus.bytes;
      if (!(share >= narrowest)) break;
      place(child, depth + 1, next, share);
      next += share;
    }
  };
  place(focus, above.length, 0, 1);
  return boxes;
}

/** The flame graph of what is live `after`, or of what grew or shrank since `before`, zoomed to the box `focus`. */
export function flameOf(
  paths: CallPaths,
  { before, after }: Readonly<Record<'before' | 'after', readonly Holding[]>>,
  measure: FlameMeasure,
  focus: string | undefined,
): Flame {
  const tree = new CallTree(paths);
  for (const holding of before) tree.add(holding, 'beforeBytes');
  for (const holding of after) tree.add(holding, 'afterBytes');
  tree.measure(measure === 'shrank' ? -1 : 1);
  const focused = focus === undefined ? undefined : tree.nodes.get(focus);
  return { measure, boxes: layOut(focused?.bytes ? focused : tree.root) };
}
