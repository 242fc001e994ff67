import { frameKey } from '../../analysis/blame.js';
import { shortFrame } from '../../analysis/wording.js';
import { baseName, foldStack, isFolded } from '../../symbols/fold.js';
import type { Stack, StackFrame } from '../../trace/stack.js';
import type { FlameBox, FlameShape, Holding } from '../protocol.js';

/** A box that a holding is counted in. */
export type PathStep = Pick<FlameBox, 'label' | 'frame' | 'role'> & { readonly key: string };

/** Runaway recursion makes no picture. The frames nearest the root are kept. */
const deepest = 256;

/** A key that is short enough for an address: two 32-bit FNV-1a hashes of the parent's key and the text. */
function keyUnder(parent: PathStep | undefined, text: string): string {
  const whole = `${parent?.key ?? ''}\n${text}`;
  let [first, second] = [0x811c9dc5, 0x2545f491];
  for (let index = 0; index < whole.length; index++) {
    first = Math.imul(first ^ whole.charCodeAt(index), 0x01000193);
    second = Math.imul((second ^ (second >>> 15)) + whole.charCodeAt(index), 0x5bd1e995);
  }
  return (first >>> 0).toString(36) + (second >>> 0).toString(36);
}

/** What is left of a frame in another build of the program, on another machine. */
function lastingPart(frame: StackFrame): StackFrame {
  if (frame.function) return { function: frame.function, file: frame.file && baseName(frame.file) };
  return { ...frame, file: frame.file && baseName(frame.file), module: frame.module && baseName(frame.module) };
}

/** The way from the root of a flame graph to each holding. */
export class CallPaths {
  private readonly byStack = new WeakMap<Stack, readonly PathStep[]>();
  /** Stacks share the steps that they begin with. */
  private readonly steps = new Map<string, PathStep>();

  constructor(readonly shape: FlameShape) {}

  /** Its frames, or else its kind, and last its names. */
  pathOf({ stack, kind, key, label }: Holding): PathStep[] {
    const path = stack && this.shape.frames !== 'none' ? this.framesOf(stack) : this.kindsOf(kind);
    // An unnamed tensor is no more than its kind.
    if (path.at(-1)?.label === label && !stack) return [...path];
    return [...path, { key: keyUnder(path.at(-1), `name ${key}`), label, frame: undefined, role: 'name' }];
  }

  private kindsOf(kind: string): PathStep[] {
    const path: PathStep[] = [];
    for (const label of this.shape.frames === 'none' ? [kind] : ['no call stack', kind]) {
      path.push({ key: keyUnder(path.at(-1), label), label, frame: undefined, role: 'kind' });
    }
    return path;
  }

  private framesOf(stack: Stack): readonly PathStep[] {
    const known = this.byStack.get(stack);
    if (known) return known;
    const { frames, inverted, byLine } = this.shape;
    const shown = frames === 'own' ? foldStack(stack) : stack;
    const path: PathStep[] = [];
    for (const whole of (inverted ? shown : shown.toReversed()).slice(0, deepest)) {
      const frame = byLine ? whole : lastingPart(whole);
      const key = keyUnder(path.at(-1), frameKey(frame));
      if (!this.steps.has(key)) {
        this.steps.set(key, { key, label: shortFrame(frame), frame, role: isFolded(whole) ? 'library' : 'own' });
      }
      path.push(this.steps.get(key) as PathStep);
    }
    this.byStack.set(stack, path);
    return path;
  }
}
