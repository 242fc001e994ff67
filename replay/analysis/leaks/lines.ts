// What can be said of a finding's line where the trace has only a part of the stacks, or of each stack.
import { type Freed, isNamedLikeWrapper } from '../blame.js';
import type { Member } from '../census.js';
import { bucketed, groupOf } from '../groups.js';
import { wordsOf } from '../names.js';
import { describePlace, shortFrame } from '../wording.js';
import type { Findings } from './findings.js';

const kindOf = ({ folded, kind, resourceUsage }: Member): string => `${wordsOf(folded)[0]} ${kind} ${resourceUsage}`;

/** For findings with one frame on record, which is named like a wrapper or serves allocations of another kind too. */
export function notesOnWrappers(members: readonly Member[], kept: readonly Member[], freed: Iterable<Freed>): string[] {
  const asked = bucketed(members, ({ stack }) => (stack?.length === 1 ? stack : undefined));
  asked.delete(undefined);
  if (asked.size === 0) return [];
  const kinds = new Map([...asked].map(([stack, alike]) => [stack, new Set(alike.map(kindOf))]));
  const others = [...kept, ...Array.from(freed, ({ member }) => member)];
  const shared = others.find((other) => kinds.get(other.stack)?.has(kindOf(other)) === false);
  const frame = shared?.stack?.[0] ?? [...asked.keys()].flatMap((stack) => stack ?? []).find(isNamedLikeWrapper);
  if (!frame) return [];
  return [`${shortFrame(frame)} may be a wrapper. Record with \`callSiteDepth: 8\` to see the line that calls it.`];
}

/** For findings of which none was sampled, where live ones of their kind and size were. */
export function notesOnSamples(members: readonly Member[], findings: Findings): string[] {
  const sampled = members.length === 0 ? [] : findings.steady.filter(({ stack }) => stack?.length);
  if (sampled.length === 0 || members.some(({ stack }) => stack?.length)) return [];
  const keyOf = (member: Member): string => `${kindOf(member)} ${member.size}`;
  const keys = new Set(members.map(keyOf));
  const [alike] = findings.gatherer(sampled.filter((member) => keys.has(keyOf(member)))).byStem();
  if (!alike) return [];
  return [`None of these has a stack. Live ones of their kind and size were made ${describePlace(groupOf(alike))}.`];
}
