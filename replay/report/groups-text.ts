import { formatBytes, show } from '../../src/internal.js';
import type { Group } from '../analysis/groups.js';
import { shortName } from '../analysis/names.js';
import { counted, formatCount } from '../analysis/printable.js';
import { mostFramesShown, shortFrame } from '../analysis/stack-text.js';
import { describePlace, describeRate, labelOf } from '../analysis/wording.js';

function birthOf({ count, firstFrame, lastFrame, firstEvent, lastEvent }: Group, hasFrames: boolean): string {
  if (lastFrame === undefined) return 'made before the trace';
  if (firstFrame === undefined) {
    return `made from before the trace to ${hasFrames ? `frame ${lastFrame}` : `event ${lastEvent}`}`;
  }
  if (firstFrame !== lastFrame) return `made in frames ${firstFrame} to ${lastFrame}`;
  if (!hasFrames) return count > 1 ? `made in events ${firstEvent} to ${lastEvent}` : `made at event ${firstEvent}`;
  return `made in frame ${firstFrame} (${count > 1 ? 'from ' : ''}event ${firstEvent})`;
}

/** The evidence on a group: since when, how fast, and where. `births` is false where they mean nothing. */
export function remarksOn(group: Group, hasFrames: boolean, births = true): string[] {
  const { label, what, examples, usualLifeFrames, firstEvent, lastEvent, allocations } = group;
  const rate = describeRate(group);
  const remarks = [
    label.startsWith('*') &&
      examples &&
      `such as ${examples.map((name) => show(shortName(name, examples))).join(' and ')}`,
    births && (firstEvent !== undefined || allocations.length > 0) && birthOf(group, hasFrames),
    what === 'resource' && (lastEvent === undefined ? 'with no memory' : 'with the memory freed'),
    rate && `growing by ${rate}`,
    usualLifeFrames && `while others like them last up to ${counted(usualLifeFrames, 'frame')}`,
    describePlace(group),
  ];
  return remarks.filter((remark) => typeof remark === 'string');
}

/** The frames that a group's own line has no room for. An engine's wrappers may have filled that. */
function furtherCallers({ stack = [], callers = [] }: Group): string[][] {
  const further = stack.slice(mostFramesShown, 3 * mostFramesShown).map(shortFrame);
  const named = callers.slice(0, mostFramesShown).map(shortFrame);
  if (named.length > 0 && stack.length < 3 * mostFramesShown) {
    further.push([...new Set(named), ...(callers.length > named.length ? ['others'] : [])].join(' or '));
  }
  return further.length === 0 ? [] : [['', `  < ${further.join(' < ')}`]];
}

/** A line for each of the first `most` groups, and one for the rest. The first `deep` get more of their stacks. */
export function groupLines(
  groups: readonly Group[],
  most: number,
  hasFrames: boolean,
  births = true,
  deep = 0,
): string[] {
  const rest = groups.length > most + 1 ? groups.slice(most) : [];
  const shown = groups.slice(0, groups.length - rest.length);
  const labels = shown.map(({ label }) => label);
  const rows = shown.flatMap((group, index) => {
    const details = [`${formatCount(group.count)} × ${labelOf(group, labels)}`, ...remarksOn(group, hasFrames, births)];
    return [
      [formatBytes(group.bytes), details.join(', ')],
      ...(index < deep && !group.wrappers ? furtherCallers(group) : []),
    ];
  });
  const restBytes = rest.reduce((sum, { bytes }) => sum + bytes, 0);
  if (rest.length > 0) rows.push([formatBytes(restBytes), `in ${counted(rest.length, 'smaller group')}`]);
  const width = Math.max(...rows.map(([size]) => size.length));
  return rows.map(([size, details]) => `${size.padStart(width)}  ${details}`);
}
