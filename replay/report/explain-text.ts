import {
  type AllocationRequest,
  defragmentationAlgorithms,
  describeMemoryProperties,
  formatBytes,
  show,
} from '../../src/internal.js';
import { describeRequest } from '../analysis/describe-event.js';
import type { Explanation, HeapReport, Remedy, TypeReport } from '../analysis/explain/explanation.js';
import { counted, printable } from '../analysis/printable.js';
import { mostFramesShown, shortFrame } from '../analysis/stack-text.js';
import { describePlace } from '../analysis/wording.js';
import { groupLines } from './groups-text.js';

const mostHolders = 5;
const longestJoined = 108;
const mostStackLines = 12;

function describeOptions({ options, image, alignment }: AllocationRequest, isVulkan: boolean): string {
  const { width, height = 1, depth = 1 } = image?.extent ?? {};
  const set = Object.entries(options).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    if (name.endsWith('Flags')) return [`${name} ${describeMemoryProperties(value as number)}`];
    if (name === 'memoryTypeBits') return [`${name} 0x${value.toString(16)}`];
    return [value === true ? name : `${name} ${value}`];
  });
  const details = [
    width && `${width}×${height}${depth > 1 ? `×${depth}` : ''}`,
    isVulkan && alignment > 1 && `alignment ${alignment}`,
  ];
  const all = [...details.filter(Boolean), ...(isVulkan ? set : [])];
  return all.length > 0 ? ` (${all.join(', ')})` : '';
}

function callLines({ call, vulkanCall, code, request, handled, api = 'vulkan' }: Explanation): string[] {
  if (call === undefined) return [];
  const what =
    request && request.size > 0 ? `, ${describeRequest(request)}${describeOptions(request, api === 'vulkan')}` : '';
  return [
    `${vulkanCall ?? call}${what}${code && api === 'vulkan' ? `: ${code}` : ''}${handled ? ', which the program handled' : ''}`,
  ];
}

function whenLines(explanation: Explanation): string[] {
  const { subject, event, position, positionUnit, frame, mark, site, stack } = explanation;
  if (subject === 'snapshot') return [];
  const parts = [
    event === 0 ? 'the start of the trace' : `event ${event}`,
    position !== undefined && `${positionUnit} ${position}`,
    frame !== undefined && `frame ${frame}`,
    mark !== undefined && `after ${show(mark)}`,
    stackLines(explanation).length === 0 && describePlace({ site, stack }),
  ];
  return [parts.filter(Boolean).join(', ')];
}

const wasTried = ({ outcome }: TypeReport): boolean => outcome === 'chosen' || outcome === 'refused';

/** Types with the same story share a line. */
function typeLines(types: readonly TypeReport[]): string[] {
  const stories = new Map<string, TypeReport[]>();
  for (const type of types) {
    const story = wasTried(type) ? `${type.heap} ${type.text}` : type.text;
    stories.set(story, [...(stories.get(story) ?? []), type]);
  }
  return [...stories.values()].map((alike) => {
    const [{ heap, propertyFlags, outcome, text }] = alike;
    const flags = alike.length === 1 ? `${describeMemoryProperties(propertyFlags)}, ` : '';
    const where = wasTried(alike[0]) ? ` (${flags}heap ${heap})` : '';
    return `${alike.map(({ memoryType }) => memoryType).join(', ')}${where}: ${outcome === 'chosen' ? 'chosen, as ' : ''}${text}`;
  });
}

function heapLine({ heap, kind, size, budget, otherBytes, blockCount, blockBytes, liveBytes }: HeapReport): string {
  const live = `${formatBytes(liveBytes)} live`;
  if (kind === 'virtual') return `${live} of ${formatBytes(size)}`;
  const parts = [
    `${heap} (${kind}, ${formatBytes(size)}): ${formatBytes(blockBytes)} in ${counted(blockCount, 'block')}`,
    live,
    otherBytes > 0 && `${formatBytes(otherBytes)} used outside the allocator`,
    budget !== undefined && `budget ${formatBytes(budget)}`,
  ];
  return parts.filter(Boolean).join(', ');
}

function heapLines({ subject, heaps, memoryTypes, api = 'vulkan' }: Explanation): string[] {
  if (api !== 'vulkan' || subject === 'error' || heaps[0].kind === 'virtual') return [];
  const tried = memoryTypes.filter(wasTried);
  const isOfNote = ({ heap, blockCount }: HeapReport): boolean =>
    subject === 'failure' || subject === 'placement' ? tried.some((type) => type.heap === heap) : blockCount > 0;
  return heaps.filter(isOfNote).map(heapLine);
}

/** Algorithms that come to the same share a line. */
function helpingLines(remedies: readonly Remedy[]): string[] {
  const isSame = (one: Remedy, other: Remedy): boolean =>
    one === other || (!!one.algorithm && !!other.algorithm && one.text.endsWith(other.text.replace(/^\w+ \w+/, '')));
  return remedies.flatMap((remedy) => {
    const alike = remedies.filter((other) => isSame(remedy, other));
    if (alike[0] !== remedy) return [];
    const others = alike.slice(1).map(({ algorithm }) => algorithm);
    return [others.length > 0 ? `${remedy.text} (${others.join(', ')}: the same)` : remedy.text];
  });
}

function vainLines(remedies: readonly Remedy[]): string[] {
  const vain = remedies.filter(({ helps }) => !helps);
  const algorithms = vain.flatMap(({ algorithm }) => algorithm ?? []);
  const isEvery = algorithms.length === defragmentationAlgorithms.length;
  const defragmenting = isEvery ? 'any defragmentation' : `${algorithms.join(' or ')} defragmentation`;
  const texts = [
    ...(algorithms.length > 0 ? [defragmenting] : []),
    ...vain.flatMap((one) => (one.algorithm ? [] : one.text)),
  ];
  return texts.join().length > longestJoined ? texts : texts.length > 0 ? [texts.join('; ')] : [];
}

/** A failed call's whole stack, where one line cannot show it: the first frames are often an engine's wrappers. */
function stackLines({ subject, stack = [] }: Explanation): string[] {
  if ((subject !== 'failure' && subject !== 'error') || stack.length <= mostFramesShown) return [];
  const rest = stack.length > mostStackLines ? [`and ${counted(stack.length - mostStackLines, 'more frame')}`] : [];
  return [...stack.slice(0, mostStackLines).map(shortFrame), ...rest];
}

/** All of an explanation that follows its answer: each title with its lines, which may be none. */
export function explanationSections(explanation: Explanation): [title: string, lines: string[]][] {
  const { subject, memoryTypes, holders, remedies, history, notes, frame, lastCalls = [] } = explanation;
  return [
    ['Last calls', [...lastCalls]],
    ['Call', callLines(explanation)],
    ['When', whenLines(explanation)],
    ['Stack', stackLines(explanation)],
    ['Before', history],
    ['Types', typeLines(memoryTypes)],
    ['Heaps', heapLines(explanation)],
    ['Held by', groupLines(holders, mostHolders, frame !== undefined, subject !== 'snapshot')],
    ['Would help', helpingLines(remedies.filter(({ helps }) => helps))],
    ['No help', vainLines(remedies)],
    ['Notes', notes],
  ];
}

/** An explanation as lines for a terminal or any monospace font, the answer first. */
export function formatExplanation(explanation: Explanation): string[] {
  const { answer, suspicion } = explanation;
  const body = explanationSections(explanation).flatMap(([title, lines]) => {
    return lines.map((line, index) => `${(index === 0 ? title : '').padEnd(12)}${line}`);
  });
  return [answer, ...(suspicion ? [suspicion] : []), '', ...body].map(printable);
}
