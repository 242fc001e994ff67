import { formatBytes } from '../../src/internal.js';
import { qualified } from '../analysis/evidence.js';
import type { Group } from '../analysis/groups.js';
import type { LeakReport } from '../analysis/leaks/leaks.js';
import { counted, formatCount, printable } from '../analysis/printable.js';
import { describeRate } from '../analysis/wording.js';
import { wordsOfApi } from '../trace/capabilities.js';
import { groupLines } from './groups-text.js';
import { lastCallLines } from './text.js';

const mostShown = 20;
const mostShownLive = 3;
const mostShownDeep = 5;

/** What each list of a report holds. */
export const leakTitles = {
  leaked: 'Never freed',
  collected: 'Collected, never destroyed',
  growing: 'Still growing',
  accepted: 'Accepted',
  suspected: 'May be a leak',
  live: 'Live where the trace stops',
} as const;

const sumOf = (groups: Group[], field: 'count' | 'bytes' | 'bytesPerFrame' | 'bytesPerEvent'): number =>
  groups.reduce((sum, group) => sum + (group[field] ?? 0), 0);

function amountOf({ api, estimatedSizes }: LeakReport, bytes: number, count: number): string {
  return `${estimatedSizes ? 'about ' : ''}${formatBytes(bytes)} in ${counted(count, wordsOfApi(api).allocation)}`;
}

const totalOf = (report: LeakReport, groups: Group[]): string =>
  amountOf(report, sumOf(groups, 'bytes'), sumOf(groups, 'count'));

function describeGrowth(report: LeakReport): string {
  const { growing, frames, events, outOfMemoryEvent, ended } = report;
  const [bytesPerFrame, bytesPerEvent] = [sumOf(growing, 'bytesPerFrame'), sumOf(growing, 'bytesPerEvent')];
  const rate = describeRate({ bytes: sumOf(growing, 'bytes'), bytesPerFrame, bytesPerEvent });
  if (ended && outOfMemoryEvent !== undefined) {
    return `Growing: the program gained ${rate} until it ran out of memory at event ${formatCount(outOfMemoryEvent)}.`;
  }
  const span = bytesPerFrame ? counted(frames, 'frame') : counted(events, 'event');
  return `Growing: after ${span}, the program still gains ${rate}.`;
}

function describeLeaked(report: LeakReport): string {
  const { leaked, owner, api } = report;
  const [allocations, resources, blocks] = [undefined, 'resource', 'block'].map((sort) =>
    leaked.filter(({ what }) => what === sort),
  );
  const blockCount = counted(sumOf(blocks, 'count'), 'block');
  const parts = [
    allocations.length > 0 && `${totalOf(report, allocations)}, never ${wordsOfApi(api).freed}`,
    resources.length > 0 &&
      `${formatBytes(sumOf(resources, 'bytes'))} in ${counted(sumOf(resources, 'count'), 'resource')}, never destroyed`,
    blocks.length > 0 && `${formatBytes(sumOf(blocks, 'bytes'))} in ${blockCount} of device memory, never freed`,
  ];
  return `Leaked: ${parts.filter(Boolean).join('; and ')} before the ${owner} was destroyed.`;
}

function describeFindings(report: LeakReport): string {
  const { leaked, collected, growing } = report;
  const sentences = [
    leaked.length > 0 && describeLeaked(report),
    collected.length > 0 && `Collected, never destroyed: ${totalOf(report, collected)}, left to the garbage collector.`,
    growing.length > 0 && describeGrowth(report),
  ];
  return sentences.filter(Boolean).join(' ');
}

function describeNone(report: LeakReport): string {
  const { ended, accepted, liveAllocations, liveBytes, events, owner, programEnd, warning, showsGrowth } = report;
  const words = wordsOfApi(report.api);
  if (report.inconclusive)
    return events === 0 ? 'Nothing can be said of leaks.' : 'They show no leak, but the rest may.';
  if (accepted.length > 0) return `No leak found but what is accepted: ${totalOf(report, accepted)}.`;
  if (report.snapshot) {
    return `No verdict: the file is one moment, with ${amountOf(report, liveBytes, liveAllocations)} live, and shows neither growth nor an end.`;
  }
  if (events === 0 && liveAllocations === 0) return 'No leak found: the trace has no events.';
  if (liveAllocations === 0 && warning !== undefined) return 'No leak found up to there: nothing was live.';
  if (liveAllocations === 0 && !ended && report.unboundResources > 0) {
    const left = counted(report.unboundResources, 'resource');
    return `No leak found: the ${owner} was never destroyed, nor were ${left} that hold no memory.`;
  }
  if (report.empty) return `No leak found: the trace has no ${words.allocation}s.`;
  if (liveAllocations === 0) return `No leaks: every ${words.allocation} was ${words.freed}.`;
  if (ended) return `No leaks: the program ${words.freed} all that it made itself.`;
  const live = `with ${amountOf(report, liveBytes, liveAllocations)} live`;
  const limit = showsGrowth ? '' : ', and is too short to show growth';
  if (warning !== undefined) return `No leak found up to there: the trace stops ${live}${limit}.`;
  if (programEnd !== 'exit') return `No leak found: the trace stops while the program is running, ${live}${limit}.`;
  const exited = `No leak found: the program exited normally without destroying the ${owner}, ${live}.`;
  if (!showsGrowth) return `${exited} The trace is too short to show growth.`;
  return report.suspected.length > 0 ? exited : `${exited} None of it kept growing.`;
}

/** What must be said beside any verdict that there is no leak. */
function describeDoubts(report: LeakReport): string {
  const { freedAtEnd, suspected, outOfMemoryEvent, ended, unboundResources } = report;
  const suspect =
    suspected.length > 0 ? ` But ${totalOf(report, suspected)} may be one, which a longer trace would show.` : '';
  const piled =
    freedAtEnd.length > 0 ? ` But ${totalOf(report, freedAtEnd)} piled up until the program shut down.` : '';
  const unbound =
    ended && unboundResources > 0
      ? ` But the allocator did not destroy ${formatCount(unboundResources)} of the buffers and images that it made.`
      : '';
  if (outOfMemoryEvent === undefined) return suspect + piled + unbound;
  return `${suspect}${piled}${unbound} Memory ran out at event ${formatCount(outOfMemoryEvent)}, and \`vkledger explain\` tells why.`;
}

/** A leak report as lines for a terminal or any monospace font, the answer first. */
export function formatLeaks(given: LeakReport): string[] {
  // A report that an earlier release stored has fewer fields.
  const report = {
    api: 'vulkan',
    owner: 'allocator',
    collected: [],
    accepted: [],
    freedAtEnd: [],
    suspected: [],
    ...(given as object),
  } as never as LeakReport;
  const { found, frames, notes } = report;
  const kinds = (['leaked', 'collected', 'growing', 'accepted', 'suspected'] as const).filter(
    (kind) => report[kind].length > 0,
  );
  const lists = (kinds.length > 0 ? kinds : (['live'] as const)).flatMap((kind, index) => {
    const lines =
      kind === 'live'
        ? groupLines(report.live, mostShownLive, frames > 0, false)
        : groupLines(report[kind], mostShown, frames > 0, true, mostShownDeep);
    return [...(index > 0 ? [`${leakTitles[kind]}:`] : []), ...lines.map((line) => `  ${line}`)];
  });
  return [
    qualified(report, found ? describeFindings(report) : describeNone(report) + describeDoubts(report)),
    ...lists,
    ...lastCallLines(report),
    ...notes.map((note) => `Note: ${note}`),
  ].map(printable);
}
