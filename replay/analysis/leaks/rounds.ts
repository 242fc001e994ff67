// The time of a program that has no frames.
import type { Stack } from '../../trace/stack.js';
import { frameKey } from '../blame.js';
import { type Phase, phaseOf } from '../pytorch-phases.js';

/** A program that has only been allocating for this many microseconds is in its next round all the same. */
const longestRound = 1e6;

/** Tells when a round begins: where the program turns from other work to allocating. So a load is one round. */
export class Rounds {
  private isTurning = false;
  private beganAt: number | undefined;

  /** The program has done something other than allocate. */
  turn(): void {
    this.isTurning = true;
  }

  /** Whether an allocation from this stack, at this time, is the first of a new round. */
  beginsWith(_: Stack | undefined, time: number | undefined): boolean {
    this.beganAt ??= time;
    if (!this.isTurning && (time ?? 0) - (this.beganAt ?? 0) < longestRound) return false;
    [this.isTurning, this.beganAt] = [false, time];
    return true;
  }
}

/**
 * A pass over a model's layers or parameters keeps something of each, just as a leak does. So time stands still
 * during a pass, and goes on when the next forward pass begins.
 */
export class PyTorchRounds extends Rounds {
  private phase: Phase | undefined;
  private hasStacks = false;
  private line = 0;
  /** For each outermost `forward`, the first of its lines that is known to allocate. */
  private readonly firstLines = new Map<string, number>();

  /** Once the model has run, a loop outside it is more likely over its parameters than over steps. */
  override turn(): void {
    if (this.firstLines.size === 0) super.turn();
  }

  override beginsWith(stack: Stack | undefined, time: number | undefined): boolean {
    this.hasStacks ||= stack !== undefined;
    // The thread of the backward pass has no Python frames to record.
    const phase = stack ? phaseOf(stack) : this.hasStacks ? 'backward' : undefined;
    const before = this.phase;
    this.phase = phase;
    if (stack && phase === 'forward') return this.startsOver(stack) || before !== 'forward';
    return phase === undefined && super.beginsWith(stack, time);
  }

  private startsOver(stack: Stack): boolean {
    const { line = 0, ...outermost } = stack.findLast((frame) => frame.function === 'forward') ?? {};
    const key = frameKey(outermost);
    const first = Math.min(line, this.firstLines.get(key) ?? line);
    const goesBack = line === first && line < this.line;
    this.firstLines.set(key, first);
    this.line = line;
    return goesBack;
  }
}
