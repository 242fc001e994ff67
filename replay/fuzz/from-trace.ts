import { type AllocatorEvent, type EventOf, MemoryProperty } from '../../src/index.js';
import { isPowerOfTwo, type Ledger } from '../../src/internal.js';
import { walkTrace } from '../analysis/walk.js';
import { type CallArguments, callOf } from '../player/calls.js';
import { checkCanRerun } from '../player/can-rerun.js';
import { startingEvents } from '../player/starting-events.js';
import { checkTrace } from '../trace/check-options.js';
import type { Trace } from '../trace/trace.js';
import { compact } from './random.js';
import type { Scenario, Step, StepOptions } from './scenario.js';

const mostSteps = 200_000;
/** The buffer usages that need no feature. */
const plainBufferUsages = 0x1ff;

/** The calls that bear on placement, and that a step makes from the same arguments. */
const plainCalls = new Set([
  'free',
  'mapMemory',
  'unmapMemory',
  'destroyPool',
  'setCurrentFrameIndex',
  'clear',
  'grow',
  'shrink',
  'beginDefragmentationPass',
  'endDefragmentationPass',
  'endDefragmentation',
]);

/** With `debug.uniqueIds` the ids are too large to multiply. */
const idCount = 2 ** 48;
/** Allocations, pools and defragmentations each count from 1 in a trace, and labels must differ. */
const labelOf = {
  allocation: (id: number | undefined) => id && (id % idCount) * 3,
  pool: (id: number | undefined) => id && (id % idCount) * 3 + 1,
  context: (id: number | undefined) => id && id * 3 + 2,
};

/** The recorded options where they work without the resource, and else a wish for the recorded memory type. */
function optionsOf(ledger: Ledger, { options, name, buffer, block }: EventOf<'allocated'>): StepOptions {
  const { usage, pool } = options;
  const own = compact({ ...options, name, pool: labelOf.pool(pool) });
  if (usage !== undefined && (buffer || !usage.startsWith('auto'))) return own;
  const recordedType = ledger.setup.device.types[ledger.block(block)?.memoryType ?? 0];
  const preferredFlags = options.preferredFlags ?? recordedType.propertyFlags;
  const requiredFlags =
    options.hostAccess && !options.allowTransferInstead ? MemoryProperty.HostVisible : options.requiredFlags;
  return compact({ ...own, usage: 'unknown', preferredFlags, requiredFlags });
}

/** Images become plain memory and pages single allocations, so that a mutation can give each any size. */
function requestStep(ledger: Ledger, event: EventOf<'allocated'>, { virtualOptions }: CallArguments): Step {
  const { size, alignment, kind, buffer, memoryTypeBits } = event;
  const step = { makes: labelOf.allocation(event.allocation), trying: true };
  if (virtualOptions) {
    const { strategy, upperAddress, name } = virtualOptions;
    const options = compact({ strategy, upperAddress, name: name ?? undefined });
    return { call: 'allocate', ...step, requirements: { size, alignment }, options };
  }
  const options = optionsOf(ledger, event);
  if (buffer) {
    return { call: 'createBuffer', ...step, options, buffer: { size, usage: buffer.usage & plainBufferUsages || 1 } };
  }
  const requirements = compact({ size, alignment: isPowerOfTwo(alignment) ? alignment : 1, kind, memoryTypeBits });
  return { call: 'allocateMemory', ...step, options, requirements };
}

/** `ledger` is a state in which the event's block exists. */
function stepOf(ledger: Ledger, event: AllocatorEvent): Step | undefined {
  const call = callOf(event, ledger.setup.virtual !== undefined);
  if (!call) return undefined;
  const { method, arguments: given } = call;
  if (event.type === 'allocated') return requestStep(ledger, event, given);
  if (event.type === 'pool-created') {
    const poolOptions = compact({ ...event.description, externalMemoryHandleTypes: undefined });
    return { call: method, makes: labelOf.pool(event.pool), trying: true, poolOptions };
  }
  if (event.type === 'defragmentation-began') {
    const { pool, roomFor } = event.description;
    // A step makes room for plain memory, in the pool that it defragments.
    const plain = roomFor?.requirements ? { requirements: roomFor.requirements, options: {} } : roomFor;
    const defragmentation = compact({
      ...event.description,
      pool: labelOf.pool(pool ?? roomFor?.options?.pool),
      roomFor: plain,
    });
    return { call: method, makes: labelOf.context(event.context), defragmentation };
  }
  const allocation = labelOf.allocation(given.allocation);
  if (method === 'freeMemory') return { call: 'destroyResource', allocation, resource: allocation };
  if (!plainCalls.has(method)) return undefined;
  const [pool, context] = [labelOf.pool(given.pool), labelOf.context(given.context)];
  return compact({ call: method, allocation, pool, context, size: given.size, value: given.frame });
}

/** The requests of a Vulkan program's or a virtual block's trace, to check or to mutate. It takes the first 200,000. */
export function scenarioOfTrace(trace: Trace): Scenario {
  checkTrace('scenarioOfTrace', trace);
  checkCanRerun(trace.header, 'made into a scenario for the fuzzer');
  const steps: Step[] = [];
  const isFullAfter = (ledger: Ledger, event: AllocatorEvent): boolean => {
    const step = steps.length < mostSteps && stepOf(ledger, event);
    if (step) steps.push(step);
    return steps.length >= mostSteps;
  };
  walkTrace(trace, {
    onStart({ ledger }) {
      for (const event of startingEvents(ledger, () => false)) if (isFullAfter(ledger, event)) break;
    },
    onEvent: (event, { ledger }) => isFullAfter(ledger, event),
  });
  const { device, virtual, settings: recorded } = trace.header.setup;
  if (virtual) return { virtual, steps };
  // Filling a real program's memory would take the host as much.
  const debug = recorded?.debug && compact({ ...recorded.debug, initializeAllocations: undefined });
  return { device, settings: compact({ ...recorded, debug, typeExternalMemoryHandleTypes: undefined }), steps };
}
