import {
  type AllocationRequest,
  formatBytes,
  isUsedByDevice,
  KiB,
  type Ledger,
  mustBeDedicated,
  refusalTexts,
  whyTypesAreUnsuitable,
} from '../../../src/internal.js';
import { describeRequest } from '../describe-event.js';
import { counted } from '../printable.js';
import { nameOfPool } from '../wording.js';
import { type Diagnosis, type Finding, requestedPoolOf, suitableTypes } from './diagnosis.js';
import type { TypeReport } from './explanation.js';
import { spaceOf } from './space.js';

/** A diagnosis in words. */

/** A default pool goes by its memory type. */
export function describePool(ledger: Ledger, pool: number | undefined, memoryType: number): string {
  if (ledger.setup.virtual) return 'the block';
  if (pool === undefined) return `memory type ${memoryType}`;
  return nameOfPool(ledger, pool);
}

/** Exact where rounding would make it look as large as what did not fit. */
function formatBeside(bytes: number, wanted: number): string {
  return bytes < wanted && bytes >= KiB && formatBytes(bytes) === formatBytes(wanted)
    ? `${bytes} B`
    : formatBytes(bytes);
}

function describeCapacity(ledger: Ledger, { heap, capacity }: Finding): string {
  const whole = ledger.setup.device.heaps[heap.heap].size;
  if (capacity === whole) return `its ${formatBytes(whole)}`;
  if (capacity === heap.size) return `its limit of ${formatBytes(capacity)}`;
  return `the ${formatBytes(capacity)} that the driver gave (its size is ${formatBytes(whole)})`;
}

function full(ledger: Ledger, { failure, needed }: Diagnosis, finding: Finding): string {
  const { heap, capacity, reservedBytes, unboundBytes, freeBytes, pool } = finding;
  const request = describeRequest(failure);
  if (ledger.setup.virtual) {
    return `Really full: the block has ${formatBytes(pool.unusedBytes)} free of ${formatBytes(heap.size)}, too little for ${request}.`;
  }
  if (needed > heap.size)
    return `Really full: ${request} is more than all of heap ${heap.heap}, ${formatBytes(heap.size)}.`;
  const blockSize = requestedPoolOf(ledger, failure)?.blockSize;
  const reserved =
    (reservedBytes >= capacity / 100 ? `, other pools keep ${formatBytes(reservedBytes)} unused` : '') +
    (unboundBytes > 0 ? `, the program holds ${formatBytes(unboundBytes)} with nothing bound` : '');
  const live = `heap ${heap.heap} has ${formatBytes(heap.liveBytes)} live of ${describeCapacity(ledger, finding)}`;
  if (freeBytes === 0) return `Really full: ${live}${reserved}, and ${request} does not fit.`;
  if (freeBytes < needed)
    return `Really full: ${live}${reserved}. The ${formatBeside(freeBytes, needed)} left cannot hold ${request}.`;
  const rest = blockSize ? `is too little for a ${formatBytes(blockSize)} block of the pool` : 'is in scraps';
  return `Really full: ${live}${reserved}. The rest ${rest}, and ${request} does not fit.`;
}

function fragmented(ledger: Ledger, { failure }: Diagnosis, finding: Finding): string {
  const { scope, heap, pool, freeBytes, memoryType, reason, capacity } = finding;
  const where = scope === 'pool' ? describePool(ledger, failure.options.pool, memoryType) : `heap ${heap.heap}`;
  const start = `Fragmented: ${where} has ${formatBytes(freeBytes)} free, enough for ${describeRequest(failure)}, but`;
  const room = formatBeside(Math.max(0, capacity - heap.blockBytes), failure.size);
  if (mustBeDedicated(failure))
    return `${start} all but ${room} of it is inside blocks, and this needs memory of its own.`;
  if ((requestedPoolOf(ledger, failure) ?? ledger.setup.virtual)?.algorithm === 'linear') {
    return `${start} the linear algorithm uses only the space after its newest allocation.`;
  }
  const hole = formatBeside(pool.largestHoleBytes, failure.size);
  const holes =
    pool.largestHoleBytes < failure.size
      ? `the largest hole${scope === 'heap' && pool.unusedBytes < heap.blockBytes - heap.liveBytes ? ' that it may use' : ''} is ${hole}`
      : (failure.pagesLeft ?? 1) > 1
        ? 'too few holes take a page'
        : `alignment, granularity or margins leave too little of the largest hole, ${hole}`;
  if (reason === 'never-allocate') return `${start} ${holes}, and neverAllocate forbids a new block.`;
  if (scope === 'pool') return `${start} ${holes}.`;
  const blockSize = requestedPoolOf(ledger, failure)?.blockSize;
  const left = blockSize ? formatBeside(Math.max(0, capacity - heap.blockBytes), blockSize) : room;
  return `${start} ${holes}, and only ${left} is left for a new block${blockSize ? ` of the pool's ${formatBytes(blockSize)}` : ''}.`;
}

function overBudget(ledger: Ledger, { failure }: Diagnosis, { heap, reason }: Finding): string {
  const { usage, budget } = ledger.heapBudgets()[heap.heap];
  const source = heap.budget === undefined ? ` (80% of the heap, as the driver tells none)` : '';
  const consequence = reason === 'driver' ? 'the driver refused' : 'withinBudget forbids';
  const figures = `heap ${heap.heap} uses ${formatBytes(usage)} of a budget of ${formatBytes(budget)}${source}`;
  return `Over budget: ${figures}, and ${consequence} another ${describeRequest(failure)}.`;
}

function poolLimit(ledger: Ledger, { failure }: Diagnosis, { memoryType, reason, pool }: Finding): string {
  const name = describePool(ledger, failure.options.pool, memoryType);
  const { blockSize = 0, maxBlockCount = 0 } = requestedPoolOf(ledger, failure) ?? {};
  const request = describeRequest(failure);
  if (reason === 'larger-than-block' || (blockSize && failure.size > blockSize)) {
    return `A pool's limit: ${request} does not fit the ${formatBytes(blockSize)} blockSize of ${name}.`;
  }
  const live = `${formatBytes(pool.liveBytes)} of ${formatBytes(pool.blockBytes)} live`;
  return `A pool's limit: ${name} may have only ${counted(maxBlockCount, 'block')} (maxBlockCount). With ${live}, it has no room for ${request}.`;
}

function deviceLimit(ledger: Ledger, { failure }: Diagnosis, { reason }: Finding): string {
  const { maxMemoryAllocationCount, maxMemoryAllocationSize } = ledger.setup.device.limits;
  const blocks = ledger.blocks();
  if (maxMemoryAllocationSize && (reason === 'allocation-size-limit' || failure.size > maxMemoryAllocationSize)) {
    return `A device limit: ${describeRequest(failure)} needs a block past maxMemoryAllocationSize, ${formatBytes(maxMemoryAllocationSize)}.`;
  }
  const dedicated = blocks.filter((block) => block.dedicated).length;
  return (
    `A device limit: maxMemoryAllocationCount is ${maxMemoryAllocationCount}, and ${blocks.length} are in use, ` +
    `${dedicated} of them dedicated. There is none left for ${describeRequest(failure)}.`
  );
}

function driver(ledger: Ledger, { failure }: Diagnosis, { heap, refusal }: Finding): string {
  const code = refusal?.code ?? failure.code;
  const size = formatBytes(refusal?.size ?? failure.size);
  const used = `${formatBytes(heap.blockBytes + heap.otherBytes)} of ${formatBytes(heap.budget ?? heap.size)}`;
  const hint =
    code === 'OUT_OF_HOST_MEMORY'
      ? ' It is the host that ran out.'
      : code === 'OUT_OF_DEVICE_MEMORY' && heap.budget === undefined
        ? ' Other programs may hold the rest: VK_EXT_memory_budget would tell.'
        : '';
  const who = refusal || !ledger.setup.foreign ? 'it' : 'it, or the recorded allocator,';
  return `The driver: ${who} refused ${size} with ${code}, though heap ${heap.heap} uses only ${used}.${hint}`;
}

function neverAllocate(ledger: Ledger, { failure }: Diagnosis, { pool, memoryType }: Finding): string {
  const blocks = `the blocks of ${describePool(ledger, failure.options.pool, memoryType)}`;
  return `Forbidden by neverAllocate: ${describeRequest(failure)} needs a new block, as ${blocks} have ${formatBytes(pool.unusedBytes)} free.`;
}

function withoutFinding(ledger: Ledger, { failure, verdict, otherRefusal }: Diagnosis): string {
  const { options, memoryTypeBits = -1, code } = failure;
  if (verdict === 'no-memory-type') return `No memory type suits the request of ${describeRequest(failure)}.`;
  if (verdict === 'driver') {
    return `The driver: its ${otherRefusal?.call ?? failure.call} failed with ${code}. Finding memory was not the trouble.`;
  }
  const pool = requestedPoolOf(ledger, failure);
  if (pool && ((memoryTypeBits >>> pool.memoryTypeIndex) & 1) === 0) {
    return `Misuse: the resource cannot live in memory type ${pool.memoryTypeIndex}, which is its pool's.`;
  }
  if (!mustBeDedicated(failure)) return `Misuse: the call was refused with ${code}.`;
  const rival = options.neverAllocate ? 'neverAllocate' : 'a pool with a blockSize';
  return `Misuse: the request needs dedicated memory, which ${rival} rules out.`;
}

const answers = {
  full,
  fragmented,
  'over-budget': overBudget,
  'pool-limit': poolLimit,
  'device-limit': deviceLimit,
  'never-allocate': neverAllocate,
  driver,
  'no-memory-type': withoutFinding,
  misuse: withoutFinding,
};

/** The first line of a failure's explanation. */
export function answerOf(ledger: Ledger, diagnosis: Diagnosis): string {
  const { verdict, decisive, findings } = diagnosis;
  if (diagnosis.failure.injected) {
    return `Injected: ${describeRequest(diagnosis.failure)} was refused on purpose, with ${diagnosis.failure.code}.`;
  }
  if (!decisive) return withoutFinding(ledger, diagnosis);
  const others = new Set(findings.map(({ heap }) => heap.heap).filter((heap) => heap !== decisive.heap.heap));
  const fallback = others.size > 0 ? ` Falling back to heap ${[...others].join(' or ')} failed too.` : '';
  return answers[verdict](ledger, diagnosis, decisive) + fallback;
}

/** What a memory type that was tried said, and what it had. */
export function describeRefusal(
  ledger: Ledger,
  request: AllocationRequest,
  { memoryType, reason, refusal }: Pick<Finding, 'memoryType' | 'reason' | 'refusal'>,
): string {
  const space = spaceOf(ledger, (block) => block.memoryType === memoryType && block.pool === request.options.pool);
  const refused = refusal?.size ? `the driver refused ${formatBytes(refusal.size)}` : undefined;
  const why = (reason === 'driver' && refused) || refusalTexts[reason];
  if (space.blocks.length === 0 || mustBeDedicated(request)) return why;
  const holes = `${counted(space.holeCount, 'hole')}, the largest ${formatBytes(space.largestHoleBytes)}`;
  return `${why}; ${space.holeCount === 0 ? 'no holes' : holes}`;
}

/** Every memory type: those in `tried` as told there, then the others that suit, then those that do not. */
export function typeReports(
  ledger: Ledger,
  request: AllocationRequest,
  tried: readonly Pick<TypeReport, 'memoryType' | 'outcome' | 'reason' | 'text'>[],
): TypeReport[] {
  const { setup } = ledger;
  if (setup.virtual) return [];
  const usedByDevice = isUsedByDevice((request.buffer ?? request.image)?.usage ?? 0);
  const objections = whyTypesAreUnsuitable(setup, request.options, request.memoryTypeBits ?? 0xffffffff, usedByDevice);
  const suitable = suitableTypes(ledger, request);
  const order = new Set([...tried.map(({ memoryType }) => memoryType), ...suitable, ...setup.device.types.keys()]);
  return [...order].map((memoryType) => {
    const { heapIndex: heap, propertyFlags } = setup.device.types[memoryType];
    const objection = requestedPoolOf(ledger, request) ? "not the pool's type" : (objections[memoryType] ?? '');
    const outcome = suitable.includes(memoryType)
      ? ({ outcome: 'not-tried', text: 'suitable, and not tried' } as const)
      : ({ outcome: 'unsuitable', text: objection } as const);
    return { memoryType, heap, propertyFlags, ...outcome, ...tried.find((one) => one.memoryType === memoryType) };
  });
}
