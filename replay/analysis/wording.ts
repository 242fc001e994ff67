import { formatBytes, show } from '../../src/internal.js';
import type { TraceEnding, TraceHeader } from '../trace/trace.js';
import type { Group } from './groups.js';
import { counted, formatCount } from './printable.js';
import { notesOf } from './summary.js';

/** The words that the reports of explain, leaks and shrink share. */

/** `42%`, and 0% of nothing. */
export function percentOf(part: number, whole: number): string {
  return `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;
}

/** A user's name in quotes, or our own description without. */
export function labelOf({ label, named }: Pick<Group, 'label' | 'named'>): string {
  return named ? show(label) : label;
}

/** A call site without the folders of its files, which the JSON keeps. */
export function shortSite(site: string): string {
  const frames = site.slice(0, 2000).split(' < ');
  return frames.map((frame) => frame.replace(/[^(@]*[/\\]/, '').replace(/(:\d+):\d+/, '$1')).join(' < ');
}

function birthOf({ count, firstFrame, lastFrame, firstEvent, allocations }: Group): string | undefined {
  if (allocations.length === 0) return undefined;
  if (lastFrame === undefined) return 'made before the trace';
  if (firstFrame === undefined) return `made from before the trace to frame ${lastFrame}`;
  if (firstFrame !== lastFrame) return `made in frames ${firstFrame} to ${lastFrame}`;
  return `made in frame ${firstFrame} (${count > 1 ? 'from ' : ''}event ${firstEvent})`;
}

/** A line for each of the first `most` groups, and one for the rest. `births` is false where they mean nothing. */
export function groupLines(groups: readonly Group[], most: number, births = true): string[] {
  const rest = groups.length > most + 1 ? groups.slice(most) : [];
  const rows = groups.slice(0, groups.length - rest.length).map((group) => {
    const { bytesPerFrame, site } = group;
    const details = [
      `${formatCount(group.count)} × ${labelOf(group)}`,
      births && birthOf(group),
      bytesPerFrame && `growing by ${formatBytes(bytesPerFrame)} a frame`,
      site && `at ${shortSite(site)}`,
    ];
    return [formatBytes(group.bytes), details.filter(Boolean).join(', ')];
  });
  const restBytes = rest.reduce((sum, { bytes }) => sum + bytes, 0);
  if (rest.length > 0) rows.push([formatBytes(restBytes), `in ${counted(rest.length, 'smaller group')}`]);
  const width = Math.max(...rows.map(([size]) => size.length));
  return rows.map(([size, details]) => `${size.padStart(width)}  ${details}`);
}

/** What a reader of any report on this trace should know. */
export function caveatsOf(header: TraceHeader, ending: TraceEnding | undefined): string[] {
  const { skippedEvents } = header;
  return [
    ...(skippedEvents ? [`The recording begins after ${counted(skippedEvents, 'event')} of the program.`] : []),
    ...(ending?.truncated
      ? [`The file ends early${ending.damage ? `: ${ending.damage.replace(/\.$/, '')}` : ''}.`]
      : []),
    ...(ending?.pendingDriverCall ? [`The process died inside the driver's ${ending.pendingDriverCall}.`] : []),
    ...notesOf(header, ending),
  ];
}
