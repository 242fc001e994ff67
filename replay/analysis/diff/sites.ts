// What two states hold, by the line that made it.
import { baseName, foldStack } from '../../symbols/fold.js';
import type { Stack, StackFrame } from '../../trace/stack.js';
import { Blame, type Freed, frameKey } from '../blame.js';
import type { Member } from '../census.js';
import { bucketed } from '../groups.js';
import { shortFrame } from '../wording.js';
import type { DiffTally } from './diff.js';

/** For each stack: one of its allocations, and how much they all come to. */
export type StackTally = Map<Stack | undefined, { readonly first: Member; count: number; bytes: number }>;

const functionOf = (frame: StackFrame): string =>
  frame.file ? shortFrame({ function: frame.function, file: baseName(frame.file) }) : shortFrame(frame);

/** What tells the stacks whose bytes differ from those whose bytes are the same on both sides. */
function blameChanges(sides: readonly StackTally[]): Blame {
  const all = sides.flatMap((tally, side) => Array.from(tally.values(), (sum) => ({ ...sum, side })));
  const [changed, steady] = [[] as Member[], [] as Freed[]];
  for (const alike of bucketed(all, ({ first }) =>
    foldStack(first.stack ?? [])
      .map(frameKey)
      .join(),
  ).values()) {
    const growth = alike.reduce((sum, { side, bytes }) => sum + (side === 0 ? -bytes : bytes), 0);
    for (const { first: member, count } of alike) {
      if (growth === 0) steady.push({ member, count });
      else changed.push(member);
    }
  }
  return new Blame(changed, [], steady);
}

/** Each side by `function (file:line)`. A function whose lines differ, as between two builds, is taken as a whole. */
export function tallySites(sides: readonly StackTally[]): DiffTally[] {
  if (sides.every((side) => side.size === Number(side.has(undefined)))) return sides.map(() => new Map());
  const blame = blameChanges(sides);
  const entries = sides.flatMap((tally, side) =>
    Array.from(tally, ([stack, { count, bytes }]) => {
      const frame = stack ? foldStack(stack)[blame.originOf(stack).depth] : { function: '(no stack)' };
      return { side, count, bytes, line: shortFrame(frame), name: functionOf(frame) };
    }),
  );
  const tallies = sides.map((): DiffTally => new Map());
  for (const [name, alike] of bucketed(entries, (entry) => entry.name)) {
    const [before, after] = [0, 1].map((at) => new Set(alike.flatMap(({ side, line }) => (side === at ? line : []))));
    const hasMoved = [...before].some((line) => !after.has(line)) && [...after].some((line) => !before.has(line));
    for (const { side, count, bytes, line } of alike) {
      const label = hasMoved ? name : line;
      const sum = tallies[side].get(label) ?? { label, count: 0, bytes: 0 };
      tallies[side].set(label, { label, count: sum.count + count, bytes: sum.bytes + bytes });
    }
  }
  return tallies;
}
