// Who holds the memory at a moment. Which of them leak is taken from the whole trace, so it is what `leaks` says.
import { formatBytes } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import { Blame } from '../blame.js';
import type { Member } from '../census.js';
import { bucketed, bytesOf, Gatherer, type Gathering, type Group, groupOf, sortedByAge } from '../groups.js';
import type { Findings } from '../leaks/findings.js';
import { counted } from '../printable.js';
import { labelOf, percentOf, shortFrame } from '../wording.js';
import type { Scene } from './scene.js';

/** Largest first. */
export interface Holders {
  readonly gatherings: readonly Gathering[];
  readonly groups: Group[];
  readonly suspicion: string | undefined;
}

const holdersInView = 5;
const mostHolders = 100;
/** A leak that holds less of the memory is not why it ran out. */
const suspectShare = 0.1;

function suspicionOf(groups: readonly Group[], total: number): string | undefined {
  const growing = groups.filter(({ bytesPerEvent }) => bytesPerEvent !== undefined);
  const bytes = growing.reduce((sum, group) => sum + group.bytes, 0);
  if (growing.length === 0 || bytes < total * suspectShare) return undefined;
  const share = `${formatBytes(bytes)}, ${percentOf(bytes, total)} of what is live`;
  const others = counted(growing.length - 1, 'other group');
  const who = growing.length > 1 ? `and ${others} keep growing, and now hold` : 'keeps growing, and now holds';
  const [{ named, stack }] = growing;
  const line = !named && stack ? ` from ${shortFrame(stack[0])}` : '';
  return `Likely a leak: ${labelOf(growing[0])}${line} ${who} ${share}.`;
}

/** A growing group with the few of its lines and names that are too young to judge, which would be a second row. */
function withYoungest(
  gathering: Gathering,
  byStack: ReadonlyMap<Stack | undefined, Member[]>,
  unclaimed: Map<number, Member>,
): Gathering & { members: Member[] } {
  const { members } = gathering;
  const names = new Set(members.map(({ folded }) => folded));
  const stacks = [...new Set(members.map(({ stack }) => stack))];
  const alike = stacks
    .flatMap((stack) => byStack.get(stack) ?? [])
    .filter(({ id, stack, folded, what }) => {
      return (stack || folded) && what === members[0].what && names.has(folded) && unclaimed.has(id);
    });
  const few = alike.length <= members.length / 4 ? alike : [];
  for (const { id } of few) unclaimed.delete(id);
  return { ...gathering, members: sortedByAge([...members, ...few]), bytes: gathering.bytes + bytesOf(few) };
}

/** Groups some of the allocations that are live in a scene. */
export function holdersOf(scene: Scene, members: readonly Member[], leaks: Findings): Holders {
  const unclaimed = new Map(leaks.piling.length === 0 ? [] : members.map((member) => [member.id, member]));
  const growing = leaks.pilingGroups().flatMap((whole) => {
    const present = whole.members.flatMap((member) => {
      if (member.what) return member.what === 'block' && (member.event ?? 0) <= scene.number ? member : [];
      const now = unclaimed.get(member.id) ?? [];
      unclaimed.delete(member.id);
      return now;
    });
    if (present.length === 0) return [];
    const { bytesPerFrame, bytesPerEvent, usualLifeFrames } = leaks.groupOf(whole);
    const gathering = { ...whole, members: present, bytes: bytesOf(present) };
    return { gathering, rate: { bytesPerFrame, bytesPerEvent, usualLifeFrames } };
  });
  const byStack = bucketed(unclaimed.values(), ({ stack }) => stack);
  for (const one of growing) one.gathering = withYoungest(one.gathering, byStack, unclaimed);
  const rest = growing.length === 0 ? members : [...unclaimed.values()];
  const steady = new Gatherer(rest, { blame: new Blame(members), api: scene.capabilities.api }).largest(holdersInView);
  const all = [...growing, ...steady.map((gathering) => ({ gathering, rate: {} }))].sort(
    (first, second) => second.gathering.bytes - first.gathering.bytes,
  );
  const groups = all.slice(0, mostHolders).map(({ gathering, rate }) => ({ ...groupOf(gathering), ...rate }));
  const total = all.reduce((sum, { gathering }) => sum + gathering.bytes, 0);
  const gatherings = all.flatMap(({ gathering }) => (gathering.members[0].what ? [] : gathering));
  return { gatherings, groups, suspicion: suspicionOf(groups, total) };
}

/** For when no holder is suspected: that `leaks` would still find something. */
export function leakNotes({ leaked, collected, growing }: Findings, { capabilities: { words } }: Scene): string[] {
  const kinds = [
    [leaked, `never ${words.freed}`],
    [collected, 'left to the garbage collector'],
    [growing, 'still growing'],
  ] as const;
  const found = kinds.flatMap(([members, what]) => {
    if (members.length === 0) return [];
    if (members.every((member) => member.what === 'resource')) {
      return `${counted(members.length, 'resource')}, ${members === leaked ? 'never destroyed' : what}`;
    }
    return `${formatBytes(bytesOf(members))} in ${counted(members.length, words.allocation)}, ${what}`;
  });
  return found.length === 0 ? [] : [`\`vkledger leaks\` finds ${found.join('; and ')}.`];
}
