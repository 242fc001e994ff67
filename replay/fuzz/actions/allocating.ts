import type { Allocation, AllocationKind, AllocationOptions, MemoryRequirements } from '../../../src/index.js';
import { expectBytes } from '../checker/contents.js';
import type { GpuSession } from '../checker/gpu-session.js';
import { isVisible, ModelRange, type ModelResource, type ModelSpace } from '../checker/model.js';
import {
  type CheckedRequest,
  checkHadNoRoom,
  isAutoUsage,
  isMisuse,
  isOutOfMemoryCode,
  needIn,
  needsOwnMemory,
  suitableSpaces,
  suits,
} from '../checker/requests.js';
import { expectSame, violate } from '../checker/violation.js';
import type { Dice } from '../dice.js';
import type { Step, StepOptions } from '../scenario.js';
import type { Action, Actions } from './action.js';
import {
  anyChain,
  drawOptions,
  drawRequirements,
  holdResource,
  resolveInfo,
  resolveOptions,
  withResource,
} from './requests.js';

const freshBytes = { offset: 0, bytes: Uint8Array.of(0xdc) };

function requestOf(
  step: Step,
  requirements: MemoryRequirements,
  kind: AllocationKind,
  pool: ModelSpace | undefined,
): CheckedRequest {
  const options = step.options ?? {};
  return {
    size: requirements.size,
    alignment: requirements.alignment,
    kind,
    memoryTypeBits: requirements.memoryTypeBits ?? 0xffffffff,
    requiresDedicated: requirements.requiresDedicatedAllocation === true,
    options,
    isAuto: isAutoUsage(options, step.call.startsWith('create')),
    pool,
    count: step.count ?? 1,
  };
}

/** For a request that was refused or has passed the budget, where evicting could have helped. */
function expectAskedToEvict(session: GpuSession, request: CheckedRequest): void {
  const { model } = session;
  if (!session.evicts || session.wasAskedToEvict || session.retirements.all.length > 0) return;
  const most = model.profile.limits.maxMemoryAllocationSize || Number.POSITIVE_INFINITY;
  const bytes = (request.size + model.defaults[0].margin) * request.count;
  if (bytes > most || suitableSpaces(model, request).some(({ heap }) => bytes > model.budget(heap))) return;
  violate(
    'streaming',
    `${request.size} bytes were refused or passed the budget, and the program was not asked to evict`,
  );
}

/** Checks a new allocation against its request. */
function admit(session: GpuSession, id: Allocation, label: number, request: CheckedRequest): ModelRange {
  const { model, step } = session;
  const options: StepOptions = request.options;
  const info = session.subject.getAllocationInfo(id);
  const block = session.blockOf(info);
  const { space } = block;
  if (block.born === step && block.ranges.length === 0) block.dedicated = info.dedicatedMemory;
  if (!suits(model, space, request)) violate('placement', `memory type ${info.memoryType} does not suit the request`);
  if (needsOwnMemory(request) && !block.dedicated) violate('placement', 'the request needs dedicated memory');
  if (block.born === step && options.neverAllocate) violate('limits', 'new memory was taken despite neverAllocate');
  if (block.born === step && options.withinBudget && model.usage(space.heap) > model.budget(space.heap)) {
    violate('limits', `new memory takes heap ${space.heap} past its budget despite withinBudget`);
  }
  if (block.born === step && model.usage(space.heap) > model.budget(space.heap)) expectAskedToEvict(session, request);
  expectSame('allocation', 'the memory type', info.memoryType, space.description.memoryTypeIndex);
  expectSame('allocation', 'the block size', info.blockSize, block.size);
  expectSame('allocation', 'the size', info.size, request.size);
  const range = new ModelRange(id, block, info.offset, needIn(space, request));
  range.upper = options.upperAddress === true;
  range.name = options.name;
  range.userData = options.userData;
  range.persistent = options.mapped === true && isVisible(space);
  range.hostAccessible = !request.isAuto || options.hostAccess !== undefined;
  range.movable = options.movable === true;
  session.admit(range, label);
  if (block.dedicated) session.reach['dedicated memory']++;
  if (range.persistent) session.checkMapping(block);
  if (model.settings.debug?.initializeAllocations && isVisible(space)) {
    expectBytes(range, freshBytes, session.contents.read(block, range.offset + range.size - 1, 1), 'at its end');
    session.reach['fill pattern']++;
  }
  return range;
}

/** Whether the driver did anything worse than run out of memory for a block. That may end any call. */
function driverEndedIt({ driver, failedByItself, wasRetried }: GpuSession): boolean {
  // Between attempts, a free or a move may get over a failure of the driver. The refusal must then stand by itself.
  if (wasRetried && failedByItself) return false;
  return driver.failures.some(({ call, code }) => call !== 'allocateMemory' || !isOutOfMemoryCode(code));
}

/** Checks that a request which got nothing had no right to more. */
function checkRefusal(session: GpuSession, step: Step, request: CheckedRequest | undefined): void {
  const { model, driver, error, reach } = session;
  // Between attempts, evictions and moves take and release blocks of their own.
  if (session.wasRetried) session.settleBlocks();
  session.expectNothingOpened();
  if (error && step.trying && isOutOfMemoryCode(error.code)) violate('outcome', `a try… call threw ${error.code}`);
  if (!error && !step.trying) violate('outcome', 'the call gave nothing, and did not throw');
  if (!request || driverEndedIt(session)) return void session.succeeded();
  const spaces = suitableSpaces(model, request);
  if (spaces.length === 0) {
    reach['no memory type']++;
    session.expectOutcome('FEATURE_NOT_PRESENT');
    return;
  }
  if (error && !isOutOfMemoryCode(error.code)) session.expectOutcome('OUT_OF_DEVICE_MEMORY');
  for (const space of spaces) checkHadNoRoom(model, space, request, session.step, !driver.isUnwell);
  if (!request.pool && !driver.isUnwell) expectAskedToEvict(session, request);
  reach['out of memory']++;
  if (model.blockCount === model.profile.limits.maxMemoryAllocationCount) reach['allocation count limit']++;
  if (request.options.withinBudget) reach['refused within budget']++;
  if (request.count > 1 && model.released.length > 0) reach['pages undone']++;
}

/** True if the options are misuse, which the last call must then have refused. */
function wasMisuse(session: GpuSession, step: Step, described: boolean, pool: ModelSpace | undefined): boolean {
  if (!isMisuse(step.options ?? {}, described, pool)) return false;
  session.expectOutcome('INVALID_ARGUMENT');
  expectSame('driver', 'the number of driver calls in a refused call', session.driver.callCount, 0);
  return true;
}

/** A worse memory type is right only when the best one is full. */
function checkFallback(session: GpuSession, { block }: ModelRange, request: CheckedRequest): void {
  if (request.pool || request.count > 1) return;
  if (session.wasRetried) session.settleBlocks();
  const best = session.subject.findMemoryTypeIndex(request.memoryTypeBits, request.options as object);
  if (best === block.space.description.memoryTypeIndex) return;
  checkHadNoRoom(session.model, session.model.defaults[best], request, session.step, false);
  session.reach['fallback type']++;
}

const isDedicatedCall = ({ call }: Step): boolean => call.includes('Dedicated');

/** The options without the flag that the call stands for, and its chain. A pool may have a chain of its own. */
function dedicatedArguments({ chained }: Step, options: AllocationOptions): [AllocationOptions, bigint | undefined] {
  return [{ ...options, dedicated: undefined }, chained && !options.pool ? anyChain : undefined];
}

/** A call that means the option `dedicated`. */
function dedicating({ draw, run }: Action<GpuSession>): Action<GpuSession> {
  return {
    weight: 1,
    role: 'adds',
    group: 'dedicated',
    draw,
    run: (session, step) => run(session, { ...step, options: { ...step.options, dedicated: true } }),
  };
}

function allocateMemory(session: GpuSession, step: Step): void {
  const { subject } = session;
  const { requirements, count, makes = 0 } = step;
  const resolved = resolveOptions(session, step);
  if (!resolved || !requirements) return;
  const { options, pool } = resolved;
  const made = session.attempt(() => {
    if (isDedicatedCall(step)) {
      const call = step.trying ? 'tryAllocateDedicatedMemory' : 'allocateDedicatedMemory';
      return subject[call](requirements, ...dedicatedArguments(step, options));
    }
    return count === undefined
      ? subject[step.trying ? 'tryAllocateMemory' : 'allocateMemory'](requirements, options)
      : subject[step.trying ? 'tryAllocateMemoryPages' : 'allocateMemoryPages'](requirements, options, count);
  });
  if (wasMisuse(session, step, false, pool)) return;
  const request = requestOf(step, requirements, requirements.kind ?? 'unknown', pool);
  if (made === undefined) {
    checkRefusal(session, step, request);
    return;
  }
  if (typeof made === 'number') {
    checkFallback(session, admit(session, made, makes, request), request);
    return;
  }
  expectSame('allocation', 'the number of pages', made.length, count);
  const spaces = new Set(made.map((page, index) => admit(session, page, makes + index, request).block.space));
  if (spaces.size > 1) violate('placement', 'the pages of one call lie in different memory types');
}

function adopt(session: GpuSession, resource: ModelResource, range: ModelRange): void {
  range.resource = resource;
  resource.owner = range;
  session.checkBinding(resource);
}

function createResource(session: GpuSession, step: Step): void {
  const { subject, driver } = session;
  const resolved = resolveOptions(session, step);
  if (!resolved) return;
  const { options, pool } = resolved;
  const info = resolveInfo(session, step, pool);
  const made = session.attempt(() => {
    if (isDedicatedCall(step)) {
      const kind = step.image ? 'Image' : 'Buffer';
      const call = step.trying ? (`tryCreateDedicated${kind}` as const) : (`createDedicated${kind}` as const);
      return subject[call](info, ...dedicatedArguments(step, options));
    }
    if (step.image) return step.trying ? subject.tryCreateImage(info, options) : subject.createImage(info, options);
    if (!options.minAlignment) return subject[step.trying ? 'tryCreateBuffer' : 'createBuffer'](info, options);
    const { minAlignment, ...others } = options;
    return subject[step.trying ? 'tryCreateBufferWithAlignment' : 'createBufferWithAlignment'](
      info,
      others,
      minAlignment,
    );
  });
  if (wasMisuse(session, step, true, pool)) return;
  const kind = step.image ? (step.image.tiling ? 'linear-image' : 'optimal-image') : 'buffer';
  const request = driver.requirements && requestOf(step, driver.requirements, kind, pool);
  if (!made || !request) {
    checkRefusal(session, step, request);
    return;
  }
  const handle = 'buffer' in made ? made.buffer : made.image;
  const resource = holdResource(session, step, handle, options.dontBind ? 'unbound' : 'bound');
  adopt(session, resource, admit(session, made.allocation, resource.label, request));
}

/** The program makes the resource itself, and keeps it whether or not it gets memory. */
function allocateForResource(session: GpuSession, step: Step): void {
  const { subject, driver } = session;
  const resolved = resolveOptions(session, step);
  if (!resolved) return;
  const { options, pool } = resolved;
  const handle = driver.inner[step.image ? 'createImage' : 'createBuffer'](resolveInfo(session, step, pool));
  if (typeof handle === 'string') return;
  const resource = holdResource(session, step, handle, 'unbound');
  driver.add(resource.type, handle);
  const made = session.attempt(() =>
    step.image
      ? subject[step.trying ? 'tryAllocateMemoryForImage' : 'allocateMemoryForImage'](handle, options)
      : subject[step.trying ? 'tryAllocateMemoryForBuffer' : 'allocateMemoryForBuffer'](handle, options),
  );
  if (wasMisuse(session, step, false, pool)) return;
  const request = driver.requirements && requestOf(step, driver.requirements, step.image ? 'unknown' : 'buffer', pool);
  if (made === undefined || !request) {
    checkRefusal(session, step, request);
    return;
  }
  adopt(session, resource, admit(session, made, resource.label, request));
}

function findMemoryType(session: GpuSession, step: Step): void {
  const { subject, driver, model } = session;
  const resolved = resolveOptions(session, step);
  if (!resolved || resolved.pool) return;
  const { options } = resolved;
  const info = resolveInfo(session, step, undefined);
  const type = session.attempt(() =>
    subject[step.image ? 'findMemoryTypeIndexForImageInfo' : 'findMemoryTypeIndexForBufferInfo'](info, options),
  );
  if (!driver.requirements) return void session.succeeded();
  const asked = requestOf({ ...step, call: 'create' }, driver.requirements, 'buffer', undefined);
  const request = { ...asked, options: { ...options, neverAllocate: false } };
  const spaces = suitableSpaces(model, request);
  session.expectOutcome(spaces.length === 0 ? 'FEATURE_NOT_PRESENT' : undefined);
  if (type === undefined) return;
  if (!spaces.includes(model.defaults[type])) violate('placement', `memory type ${type} does not suit the request`);
  const flags = session.demand(() => subject.getMemoryTypeProperties(type));
  expectSame('allocation', `the flags of memory type ${type}`, flags, model.defaults[type].propertyFlags);
}

function drawCall(dice: Dice, session: GpuSession, call: string, described: boolean): Step {
  const trying = !dice.chance(dice.throwingShare);
  return withResource(dice, session, {
    call,
    makes: dice.label(),
    trying,
    options: drawOptions(dice, session, described),
  });
}

const creating = (weight: number): Action<GpuSession> => ({
  weight,
  role: 'adds',
  draw: (dice, session, call) => drawCall(dice, session, call, true),
  run: createResource,
});

const allocating: Action<GpuSession> = {
  weight: 100,
  role: 'adds',
  draw: (dice, session, call) => ({
    call,
    makes: dice.label(),
    trying: !dice.chance(dice.throwingShare),
    requirements: drawRequirements(dice, session),
    options: drawOptions(dice, session, false),
  }),
  run: allocateMemory,
};

const allocatingFor: Action<GpuSession> = {
  weight: 4,
  role: 'adds',
  group: 'binding',
  draw: (dice, session, call) => drawCall(dice, session, call, false),
  run: allocateForResource,
};

const finding: Action<GpuSession> = {
  weight: 0.5,
  draw: (dice, session, call) => withResource(dice, session, { call, options: dice.pick(dice.options.described) }),
  run: findMemoryType,
};

/** The calls that make allocations. */
export const allocatingActions: Actions<GpuSession> = {
  allocateMemory: allocating,
  allocateDedicatedMemory: dedicating(allocating),
  allocateMemoryPages: {
    weight: 3,
    role: 'adds',
    draw(dice, session, call) {
      const count = dice.spread(dice.pick([4, 12, 40])) - Number(dice.chance(0.02));
      const [requirements, options] = [drawRequirements(dice, session), drawOptions(dice, session, false)];
      return { call, makes: dice.label(count + 1), trying: dice.chance(0.9), requirements, options, count };
    },
    run: allocateMemory,
  },
  createBuffer: creating(40),
  createImage: creating(12),
  createDedicatedBuffer: dedicating(creating(0)),
  createDedicatedImage: dedicating(creating(0)),
  allocateMemoryForBuffer: allocatingFor,
  allocateMemoryForImage: allocatingFor,
  findMemoryTypeIndexForBufferInfo: finding,
  findMemoryTypeIndexForImageInfo: finding,
};
