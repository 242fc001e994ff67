import { show } from '../../src/internal.js';
import type { FailedCall } from '../analysis/failure.js';
import { counted, formatCount } from '../analysis/printable.js';
import type { HeapSummary, TraceSummary } from '../analysis/summary.js';
import { positionUnit } from '../analysis/walk.js';
import { wordsOfApi } from '../trace/capabilities.js';
import type { TraceOrigin } from '../trace/trace.js';
import { formatNotes, formatSize, formatTable } from './text.js';

/** `createImage "sky" (8.0 MiB), OUT_OF_DEVICE_MEMORY at event 120, frame 3`. */
export function describeFailedCall(failure: FailedCall, origin: TraceOrigin, isEstimate: boolean): string {
  const { call, name, size, code, event, position, frame } = failure;
  const what = [call, name && show(name), size && `(${formatSize(size, isEstimate)})`].filter(Boolean).join(' ');
  const source = position === undefined ? '' : ` (${positionUnit({ origin })} ${position})`;
  return `${what}, ${code} at event ${event}${source}${frame > 0 ? `, frame ${frame}` : ''}${failure.injected ? ', injected' : ''}`;
}

/** `heap 0 (device)`. */
export function heapName({ heap, deviceLocal }: Pick<HeapSummary, 'heap' | 'deviceLocal'>): string {
  return `heap ${heap} (${deviceLocal ? 'device' : 'host'})`;
}

/** False for the endless heap that stands in for a virtual block's, or where a file tells no device. */
export function hasBudget({ size }: HeapSummary): boolean {
  return size < Number.MAX_SAFE_INTEGER;
}

/** The line that says what the validation layer said, if it ran. */
export function validationRows(messages: readonly string[] | undefined): string[][] {
  if (messages === undefined) return [];
  return [
    ['validation', messages.length === 0 ? 'no messages' : `${counted(messages.length, 'message')} from the layer`],
  ];
}

function describeHeld(summary: TraceSummary): string {
  const { liveAllocations, liveBytes, deviceBytes, destroyed, foreign, estimatedSizes, placements } = summary;
  const words = wordsOfApi(summary.api);
  const [live, device] = [liveBytes, deviceBytes].map((bytes) => formatSize(bytes, estimatedSizes));
  const allocations = counted(liveAllocations, words.allocation);
  if (liveAllocations > 0) {
    if (destroyed) return `${allocations} never ${words.freed}, ${live}`;
    return `${allocations}, ${live} live${placements === 'none' ? '' : ` in ${device} of ${words.deviceMemory}`}`;
  }
  // Our allocator's empty blocks go with it, with no event for each.
  if (deviceBytes === 0 || (destroyed && !foreign)) return 'nothing held';
  return `no ${words.allocation}s, ${device} in empty ${words.block}s`;
}

function holdings(summary: TraceSummary): string[][] {
  const size = (bytes: number) => formatSize(bytes, summary.estimatedSizes);
  const { allocations, deviceAllocations, imported, api } = summary;
  const words = wordsOfApi(api);
  const blocks = counted(deviceAllocations, words.block);
  if (summary.snapshot && !summary.stopped) return [['holds', `${describeHeld(summary)}, ${blocks}`]];
  const hasBlocks = summary.placements !== 'none';
  const source =
    hasBlocks && deviceAllocations > 0 ? `, in ${blocks}${api === 'vulkan' ? ' from vkAllocateMemory' : ''}` : '';
  const device = hasBlocks ? `, ${size(summary.peakDeviceBytes)} of ${words.deviceMemory}` : '';
  const rows = [
    [`${words.allocation}s`, `${formatCount(allocations)} made${source}`],
    ['peak', `${size(summary.peakLiveBytes)} live (event ${summary.peakEvent})${device}`],
  ];
  if (imported.peakDeviceBytes > 0) {
    const share = counted(imported.deviceAllocations, 'block');
    rows.push(['imported', `${share} from outside, ${size(imported.peakDeviceBytes)} at most (included above)`]);
  }
  return [...rows, [summary.stopped ? `at event ${summary.events}` : 'at the end', describeHeld(summary)]];
}

function heapRows({ heaps, estimatedSizes, api }: TraceSummary): string[][] {
  const known = heaps.filter((heap) => api === 'vulkan' && heap.peakDeviceBytes > 0 && hasBudget(heap));
  return known.map((heap) => {
    const peak = `${formatSize(heap.peakDeviceBytes, estimatedSizes)} at most, of a ${formatSize(heap.budget)} budget`;
    return [heapName(heap), heap.overBudget ? `${peak}: OVER BUDGET` : peak];
  });
}

function failureRows(summary: TraceSummary): string[][] {
  const { failures, handledFailures, firstFailure, fatalFailure, origin, estimatedSizes } = summary;
  if (!firstFailure)
    return summary.snapshot ? [] : [['failures', summary.inconclusive ? 'none in what could be read' : 'none']];
  const describe = (failure: FailedCall): string => describeFailedCall(failure, origin, estimatedSizes);
  const handled = handledFailures > 0 ? ` (${formatCount(handledFailures)} handled)` : '';
  return [
    ['failures', `${formatCount(failures)}${handled}; first: ${describe(firstFailure)}`],
    ...(fatalFailure && fatalFailure.event !== firstFailure.event ? [['stopped by', describe(fatalFailure)]] : []),
  ];
}

/** A summary's figures, a label and a value to a row. */
export function summaryRows(summary: TraceSummary): string[][] {
  const { events, frames, truncated, damaged, damage, pendingDriverCall, programEnd, exitCode, destroyed } = summary;
  const span = [
    formatCount(events),
    frames > 0 && `in ${counted(frames, 'frame')}`,
    summary.skippedEvents > 0 && `after ${formatCount(summary.skippedEvents)} that were not kept`,
    summary.startEvent > 0 && `(counts and peaks are from event ${summary.startEvent} on)`,
  ];
  const rows = [
    !summary.snapshot && ['events', span.filter(Boolean).join(' ')],
    ...holdings(summary),
    summary.leakedResources > 0 && ['leaked', `${counted(summary.leakedResources, 'resource')} never destroyed`],
    ...heapRows(summary),
    ...failureRows(summary),
    programEnd === 'exit' &&
      !exitCode &&
      !destroyed && ['ended', `by a normal exit, with the ${wordsOfApi(summary.api).owner} not destroyed`],
    truncated && [damaged ? 'damaged' : 'truncated', damage ?? 'the recording was never closed'],
    pendingDriverCall !== undefined && ['last call', `the process ended inside the driver's ${pendingDriverCall}`],
    ['state hash', summary.stateHash],
  ];
  return rows.filter((row) => Array.isArray(row));
}

/** Labelled rows, set in under a report's first line. */
export function formatRows(rows: readonly string[][]): string[] {
  return formatTable(rows, 'll').map((line) => `  ${line}`);
}

/** The notes that end a report, with the meaning of `~` where it appears. */
export function formatCaveats(notes: readonly string[], estimatedSizes: boolean): string[] {
  return formatNotes(estimatedSizes ? [...notes, 'Sizes marked ~ rest on estimates.'] : notes);
}
