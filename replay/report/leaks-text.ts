import { formatBytes } from '../../src/internal.js';
import type { Group } from '../analysis/groups.js';
import type { LeakReport } from '../analysis/leaks/leaks.js';
import { counted, printable } from '../analysis/printable.js';
import { groupLines } from '../analysis/wording.js';

const mostShown = 20;
const mostShownLive = 3;

const sumOf = (groups: Group[], field: 'count' | 'bytes' | 'bytesPerFrame'): number =>
  groups.reduce((sum, group) => sum + (group[field] ?? 0), 0);

function answerOf({ ended, leaked, growing, frames, liveAllocations, liveBytes, estimatedSizes }: LeakReport): string {
  if (leaked.length > 0) {
    const what = `${formatBytes(sumOf(leaked, 'bytes'))} in ${counted(sumOf(leaked, 'count'), 'allocation')}`;
    return `Leaked: ${estimatedSizes ? 'about ' : ''}${what}, never freed before the allocator was destroyed.`;
  }
  if (growing.length > 0) {
    const rate = formatBytes(sumOf(growing, 'bytesPerFrame'));
    return `Growing: after ${counted(frames, 'frame')}, the program still gains ${rate} a frame.`;
  }
  if (ended || liveAllocations === 0) return 'No leaks: every allocation was freed.';
  const live = `${formatBytes(liveBytes)} in ${counted(liveAllocations, 'allocation')}`;
  return `No leak found: the trace stops while the program is running, with ${live} live.`;
}

/** A leak report as lines for a terminal or any monospace font, the answer first. */
export function formatLeaks(report: LeakReport): string[] {
  const groups = report.found ? [...report.leaked, ...report.growing] : report.live;
  return [
    answerOf(report),
    ...groupLines(groups, report.found ? mostShown : mostShownLive, report.found).map((line) => `  ${line}`),
    ...report.notes.map((note) => `Note: ${note}`),
  ].map(printable);
}
