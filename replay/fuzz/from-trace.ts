import { type AllocatorEvent, type EventOf, MemoryProperty } from '../../src/index.js';
import { isPowerOfTwo, type Ledger, type PoolDescription } from '../../src/internal.js';
import { walkTrace } from '../analysis/walk.js';
import type { Trace } from '../trace/trace.js';
import { compact } from './random.js';
import type { Scenario, Step, StepOptions } from './scenario.js';

const mostSteps = 200_000;
/** The buffer usages that need no feature. */
const plainBufferUsages = 0x1ff;

type Request = Pick<EventOf<'allocated'>, 'size' | 'alignment' | 'kind' | 'name'> & Partial<EventOf<'allocated'>>;

/** Allocations, pools and defragmentations each count from 1 in a trace, and labels must differ. */
const labelOf = {
  allocation: (id: number) => id * 3,
  pool: (id: number) => id * 3 + 1,
  context: (id: number) => id * 3 + 2,
};

/** The recorded options where they work without the resource, and else a wish for the recorded memory type. */
function optionsOf(ledger: Ledger, { options = {}, name, buffer }: Request, memoryType: number): StepOptions {
  const { usage, pool, strategy, upperAddress } = options;
  if (ledger.setup.virtual) return compact({ strategy, upperAddress, name });
  const own = compact({ ...options, name, pool: pool && labelOf.pool(pool) });
  if (usage !== undefined && (buffer || !usage.startsWith('auto'))) return own;
  const preferredFlags = options.preferredFlags ?? ledger.setup.device.types[memoryType].propertyFlags;
  const requiredFlags =
    options.hostAccess && !options.allowTransferInstead ? MemoryProperty.HostVisible : options.requiredFlags;
  return compact({ ...own, usage: 'unknown', preferredFlags, requiredFlags });
}

function allocationStep(ledger: Ledger, id: number, request: Request, memoryType: number): Step {
  const { size, kind, buffer, memoryTypeBits } = request;
  const step = { makes: labelOf.allocation(id), trying: true, options: optionsOf(ledger, request, memoryType) };
  if (ledger.setup.virtual) return { call: 'allocate', ...step, requirements: { size, alignment: request.alignment } };
  if (buffer) return { call: 'createBuffer', ...step, buffer: { size, usage: buffer.usage & plainBufferUsages || 1 } };
  const alignment = isPowerOfTwo(request.alignment) ? request.alignment : 1;
  return { call: 'allocateMemory', ...step, requirements: compact({ size, alignment, kind, memoryTypeBits }) };
}

function poolStep(id: number, description: PoolDescription): Step {
  const poolOptions = compact({ ...description, externalMemoryHandleTypes: undefined });
  return { call: 'createPool', makes: labelOf.pool(id), trying: true, poolOptions };
}

function freeStep(ledger: Ledger, id: number): Step {
  const label = labelOf.allocation(id);
  return ledger.setup.virtual
    ? { call: 'free', allocation: label }
    : { call: 'destroyResource', allocation: label, resource: label };
}

/** `ledger` is the state after the event. */
function stepOf(ledger: Ledger, event: AllocatorEvent): Step | undefined {
  switch (event.type) {
    case 'allocated':
      return allocationStep(ledger, event.allocation, event, ledger.block(event.block)?.memoryType ?? 0);
    case 'freed':
      return freeStep(ledger, event.allocation);
    case 'mapped':
    case 'unmapped':
      return {
        call: event.type === 'mapped' ? 'mapMemory' : 'unmapMemory',
        allocation: labelOf.allocation(event.allocation),
      };
    case 'pool-created':
      return poolStep(event.pool, event.description);
    case 'pool-destroyed':
      return { call: 'destroyPool', pool: labelOf.pool(event.pool) };
    case 'frame-began':
      return { call: 'setCurrentFrameIndex', value: event.frame };
    case 'cleared':
      return { call: 'clear' };
    case 'grown':
      return { call: 'grow', size: event.size };
    case 'defragmentation-began': {
      const { pool } = event.description;
      const defragmentation = compact({ ...event.description, pool: pool && labelOf.pool(pool) });
      return { call: 'beginDefragmentation', makes: labelOf.context(event.context), defragmentation };
    }
    case 'pass-began':
      return { call: 'beginDefragmentationPass', context: labelOf.context(event.context) };
    case 'pass-ended':
      return { call: 'endDefragmentationPass', context: labelOf.context(event.context) };
    case 'defragmentation-ended':
      return { call: 'endDefragmentation', context: labelOf.context(event.context) };
    default:
      return undefined;
  }
}

/** What a trace that begins mid-run already holds. */
function startingSteps(ledger: Ledger): Step[] {
  const allocations = ledger
    .blocks()
    .flatMap(({ id, pool, memoryType }) =>
      ledger
        .allocationsIn(id)
        .map((view) => allocationStep(ledger, view.id, { ...view, options: { pool } }, memoryType)),
    );
  return [...ledger.pools().map(({ id, description }) => poolStep(id, description)), ...allocations];
}

/** The requests of any trace as a scenario, to check as it is or to mutate. It takes the first 200,000. */
export function scenarioOfTrace(trace: Trace): Scenario {
  let steps: Step[] = [];
  walkTrace(trace, {
    onStart({ ledger }) {
      steps = startingSteps(ledger).slice(0, mostSteps);
    },
    onEvent(event, { ledger }) {
      const step = stepOf(ledger, event);
      if (step) steps.push(step);
      return steps.length >= mostSteps;
    },
  });
  const { device, virtual, settings: recorded } = trace.header.setup;
  if (virtual) return { virtual, steps };
  // Filling a real program's memory would take the host as much.
  const debug = recorded?.debug && compact({ ...recorded.debug, initializeAllocations: undefined });
  return { device, settings: compact({ ...recorded, debug, typeExternalMemoryHandleTypes: undefined }), steps };
}
