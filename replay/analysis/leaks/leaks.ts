import { formatBytes, list, optional, show, text, whole } from '../../../src/internal.js';
import { capabilitiesOf, type TraceCapabilities } from '../../trace/capabilities.js';
import { checkArguments } from '../../trace/check-options.js';
import type { Trace, TraceApi } from '../../trace/trace.js';
import { Blame } from '../blame.js';
import type { Member } from '../census.js';
import { type Evidence, evidenceOf } from '../evidence.js';
import { byAge, bytesOf, Gatherer, type Gathering, type Group, groupOf } from '../groups.js';
import { counted } from '../printable.js';
import { type ProgressOptions, walkTrace } from '../walk.js';
import { describePlace, describeRate, labelOf, notesOn } from '../wording.js';
import { Acceptance } from './accept.js';
import { Findings, mostExactGroups } from './findings.js';
import { fewestFrames, fewestRounds, Growth } from './growth.js';
import { notesOnSamples, notesOnWrappers } from './lines.js';
import { isBrief } from './rule.js';
import { findSuspects } from './suspects.js';

/** What a program never freed, and what it holds more and more of. Groups come largest first. */
export interface LeakReport extends Evidence {
  /** Something has leaked, was left to the garbage collector or keeps growing, beyond what the options let pass. */
  readonly found: boolean;
  /** The allocator was destroyed, so what is still live has leaked. */
  readonly ended: boolean;
  /** What it was that ended, or would have: `allocator`, `device` or `block`. */
  readonly owner: string;
  readonly api: TraceApi;
  readonly events: number;
  readonly frames: number;
  /** The trace is long enough to tell growth from loading. */
  readonly showsGrowth: boolean;
  /** The trace has no allocation at all, as when the recording missed the program's work. */
  readonly empty: boolean;
  /** The file is one moment, and has no history. */
  readonly snapshot: boolean;
  /** The event at which memory ran out, if no allocation succeeded after it. Growth is judged up to there. */
  readonly outOfMemoryEvent?: number;
  readonly liveAllocations: number;
  readonly liveBytes: number;
  /** Buffers and images that have no memory where the trace stops, and are no finding. */
  readonly unboundResources: number;
  /** The file tells no sizes of images, so they are worked out from format and extent. */
  readonly estimatedSizes: boolean;
  /** What was never freed or destroyed, though its allocator or device was. */
  readonly leaked: Group[];
  /** In WebGPU: what the garbage collector took, with no `destroy()`. */
  readonly collected: Group[];
  /** Where the program was still running, or ran out of memory: the groups that keep growing. */
  readonly growing: Group[];
  /** The findings that `accept` and `minBytes` let pass. */
  readonly accepted: Group[];
  /** What piled up as a leak does, and was freed only when the program shut down. It is no finding. */
  readonly freedAtEnd: Group[];
  /** Where nothing was found: what is among `live` and looks like a leak, on too little evidence for a finding. */
  readonly suspected: Group[];
  /** Where the program was still running: all else that is live, which is no leak. */
  readonly live: Group[];
  readonly notes: string[];
}

/** What is not to count as a leak. */
export interface LeakOptions extends ProgressOptions {
  /** Known holders: names, labels, functions, files or `file:line`, in which `*` stands for anything. */
  readonly accept?: readonly string[];
  /** Findings that all together come to fewer bytes pass. */
  readonly minBytes?: number;
}

const optionFields = { accept: optional(list(text)), minBytes: optional(whole) };
const mostNoted = 3;

function whyGrowthIsUnknown({ history, api }: TraceCapabilities, growth: Growth): string[] {
  const { canJudge, countsFrames, frames } = growth;
  if (canJudge)
    return isBrief(growth) ? ['In a trace this short, only a leak that comes evenly can be told from a load.'] : [];
  if (!history) return ['`vkledger diff` shows what grew between two such files.'];
  if (api === 'pytorch') return [`Telling growth from one pass over a model takes ${fewestRounds} steps or so.`];
  const has = `Telling growth from loading takes ${fewestFrames} frames, and the trace has`;
  return [
    `${has} ${countsFrames || frames > 0 ? counted(frames, 'frame') : 'none, nor rounds of allocating and freeing'}.`,
  ];
}

/** What is no finding, but is worth a look. */
export function notesOnFindings(findings: Findings, { words }: TraceCapabilities): string[] {
  const { leftovers, unbound } = findings;
  const left = `${formatBytes(bytesOf(leftovers))} in ${counted(leftovers.length, words.allocation)}`;
  return [
    ...findings.freedAtEnd.slice(0, mostNoted).map((group) => {
      const grew = [
        `${labelOf(group)} grew by ${describeRate(group)}`,
        `to ${formatBytes(group.bytes)}`,
        describePlace(group),
      ];
      return `${grew.filter(Boolean).join(', ')}, and was ${words.freed} only at the end. A longer run would need more.`;
    }),
    ...(unbound.length > 0
      ? [`Never destroyed so far, and with no memory: ${counted(unbound.length, 'resource')}.`]
      : []),
    ...(leftovers.length > 0 ? [`${left} that a library made went with the device, which is no leak.`] : []),
  ];
}

/** Finds what was never freed or, in a trace of a running program, what keeps growing. */
export function findLeaks(trace: Trace, options: LeakOptions = {}): LeakReport {
  checkArguments('findLeaks', trace, options, [], optionFields);
  const { accept = [], minBytes = 0, onProgress } = options;
  const capabilities = capabilitiesOf(trace.header);
  const { api, words } = capabilities;
  const growth = new Growth(capabilities);
  const walk = walkTrace(trace, {
    onProgress,
    onStart: (start) => growth.start(start),
    onEvent: (event, at) => growth.follow(event, at),
  });
  const findings = new Findings(growth, walk, capabilities);
  const acceptance = new Acceptance(accept, api);
  const all = [...findings.leaked, ...findings.collected, ...findings.growing];
  const unknown = all.filter((member) => !acceptance.accepts(member));
  const reported = bytesOf(unknown) >= minBytes ? unknown : [];
  const counting = new Set(reported);
  const gatherer = (members: readonly Member[]) => findings.gatherer(members.filter((member) => counting.has(member)));
  const groups = (gatherings: Gathering[]): Group[] => gatherings.map((gathering) => findings.groupOf(gathering));
  const { steady } = findings;
  const live = growth.census.members.values();
  // An allocator does not see a resource that the program destroys through Vulkan itself, so these are no finding.
  const countsResources =
    api === 'vulkan' &&
    capabilities.options &&
    capabilities.realLayout &&
    capabilities.fromStart &&
    walk.ledger.destroyed &&
    live.length === 0;
  const growing = groups(gatherer(findings.growing).byStem());
  const suspects = counting.size > 0 || !growth.canJudge ? [] : findSuspects(steady, growth);
  const doubtful = suspects.filter((member) => !acceptance.accepts(member));
  const isOurRecording = capabilities.ownPlacements && capabilities.realLayout;
  return {
    found: counting.size > 0,
    ended: walk.ledger.destroyed,
    owner: capabilities.virtual ? 'block' : capabilities.separateResources ? 'device' : words.owner,
    api,
    events: walk.events,
    frames: growth.frames,
    showsGrowth: growth.canJudge,
    empty: !growth.sawMemory,
    snapshot: !capabilities.history,
    outOfMemoryEvent: growth.outOfMemoryAt,
    liveAllocations: live.length,
    liveBytes: bytesOf(live),
    unboundResources: findings.unbound.length + (countsResources ? Math.max(0, growth.resources) : 0),
    estimatedSizes: !capabilities.exactSizes,
    ...evidenceOf(walk),
    leaked: groups(gatherer(findings.leaked).byName(mostExactGroups)),
    collected: groups(gatherer(findings.collected).byName(mostExactGroups)),
    growing,
    accepted: groups(findings.gatherer(all.filter((member) => !counting.has(member)).sort(byAge)).byStem()),
    freedAtEnd: findings.freedAtEnd,
    suspected: groups(findings.gatherer(bytesOf(doubtful) >= minBytes ? doubtful : []).byStem()),
    live: new Gatherer(steady, { blame: new Blame(steady), api }).largest(mostExactGroups).map(groupOf),
    notes: [
      ...(steady.length > 0 && growing.length === 0 ? whyGrowthIsUnknown(capabilities, growth) : []),
      ...(growing.length > 0 && !growth.countsFrames
        ? ['A load that is still under way where the trace stops would look the same.']
        : []),
      ...(isOurRecording ? notesOnWrappers(reported, steady, growth.freedByStack.values()) : []),
      ...notesOnSamples(reported, findings),
      ...notesOnFindings(findings, capabilities),
      ...[...acceptance.unused].map((pattern) => `No finding matches the accepted ${show(pattern)}.`),
      ...notesOn(trace.header, walk.ending),
    ],
  };
}
