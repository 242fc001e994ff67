import type { Trace } from '../../trace/trace.js';
import { bytesOf, type Group, gatherByName, gatherLargest, groupOf } from '../groups.js';
import { counted } from '../printable.js';
import { type ProgressOptions, type Walk, walkTrace } from '../walk.js';
import { caveatsOf } from '../wording.js';
import { fewestFrames, Growth } from './growth.js';

/** What a program never freed, and what it holds more and more of. Groups come largest first. */
export interface LeakReport {
  /** Something has leaked or keeps growing. */
  readonly found: boolean;
  /** The allocator was destroyed, so what is still live has leaked. */
  readonly ended: boolean;
  readonly events: number;
  readonly frames: number;
  readonly liveAllocations: number;
  readonly liveBytes: number;
  /** The file tells no sizes of images, so they are worked out from format and extent. */
  readonly estimatedSizes: boolean;
  /** Empty unless the trace `ended`. */
  readonly leaked: Group[];
  /** Where the program was still running: the groups that keep growing. */
  readonly growing: Group[];
  /** Where the program was still running: all else that is live, which is no leak. */
  readonly live: Group[];
  readonly notes: string[];
}

/** Up to this many groups, names that differ only in a number stay apart. */
const mostExactGroups = 12;

/** In a capture the program allocates device memory itself, so it can leak memory that no resource is bound to. */
function unboundMemory(trace: Trace, { ledger }: Walk): Group[] {
  const blocks = ledger.blocks().filter((block) => block.allocationCount === 0);
  if (trace.header.origin !== 'gfxreconstruct' || blocks.length === 0) return [];
  const bytes = blocks.reduce((sum, { size }) => sum + size, 0);
  return [{ label: 'device memory with nothing bound', named: false, count: blocks.length, bytes, allocations: [] }];
}

function whyGrowthIsUnknown(trace: Trace, frames: number): string[] {
  if (trace.header.snapshot) return ['A dump is one moment, so it shows no growth. `vkledger diff` compares two.'];
  if (frames >= fewestFrames) return [];
  const needs = `Telling growth from loading takes ${fewestFrames} frames`;
  return [`${needs}, and the trace has ${frames === 0 ? 'none' : counted(frames, 'frame')}.`];
}

/** Finds what was never freed or, in a trace of a running program, what keeps growing. */
export function findLeaks(trace: Trace, { onProgress }: ProgressOptions = {}): LeakReport {
  const growth = new Growth();
  const walk = walkTrace(trace, {
    onProgress,
    onStart: (start) => growth.census.start(start),
    onEvent: (event, at) => growth.follow(event, at),
  });
  const ended = walk.ledger.destroyed;
  const members = [...growth.census.members.values()];
  const rising = new Set(ended ? [] : members.filter((member) => growth.rateOf([member])));
  const steady = ended ? [] : members.filter((member) => !rising.has(member));
  const leaked = ended ? gatherByName(members, mostExactGroups).map((gathering) => groupOf(gathering)) : [];
  if (ended) leaked.push(...unboundMemory(trace, walk));
  return {
    found: leaked.length + rising.size > 0,
    ended,
    events: walk.events,
    frames: growth.frames,
    liveAllocations: members.length,
    liveBytes: bytesOf(members),
    estimatedSizes: trace.header.estimatedSizes === true,
    leaked: leaked.sort((first, second) => second.bytes - first.bytes),
    growing: gatherByName([...rising], 0).map((gathering) => groupOf(gathering, growth.rateOf(gathering.members))),
    live: gatherLargest(steady, mostExactGroups).map((gathering) => groupOf(gathering)),
    notes: [
      ...(steady.length > 0 ? whyGrowthIsUnknown(trace, growth.frames) : []),
      ...caveatsOf(trace.header, walk.ending),
    ],
  };
}
