// Wrong calls. Each must be refused with its code, before the driver is touched, and change nothing.
import type { Allocation, Allocator, ErrorCode, VirtualBlock } from '../../../src/index.js';
import { GpuSession } from '../checker/gpu-session.js';
import type { Session } from '../checker/session.js';
import { expectSame } from '../checker/violation.js';
import type { Step } from '../scenario.js';
import type { Action } from './action.js';

/** `bad` is a value that the call must not take, and `live` an allocation that it may name beside it. */
type Misuse<Subject> = (subject: Subject, bad: never, live: Allocation) => unknown;
/** By what is wrong: a count of bytes, an id, or the form of an argument. */
type Misuses<Subject> = Record<'size' | 'handle' | 'form', Record<string, Misuse<Subject>>>;

const badSizes = [0, -1, 1.5, Number.NaN, 2 ** 53, Number.POSITIVE_INFINITY, '16', 16n];
const badHandles = [0, -1, 2 ** 40, 0.5, Number.NaN, '1', 1n, {}];
const badForms = [7n, Symbol('wrong'), () => 1];
const some = { size: 16, alignment: 1 };

const ofBoth: Omit<Misuses<Allocator | VirtualBlock>, 'size'> = {
  handle: {
    getAllocationInfo: (subject, bad) => subject.getAllocationInfo(bad),
    setAllocationName: (subject, bad) => subject.setAllocationName(bad, 'name'),
    setAllocationUserData: (subject, bad) => subject.setAllocationUserData(bad, 1),
  },
  form: {
    name: (subject, bad, live) => subject.setAllocationName(live, bad),
    label: (subject, bad) => subject.mark(bad),
    frame: (subject, bad) => subject.setCurrentFrameIndex(bad),
    algorithm: (subject, bad) => subject.beginDefragmentation({ algorithm: bad }),
    detailedMap: (subject, bad) => subject.buildStatsString({ detailedMap: bad }),
  },
};

const ofAllocator: Misuses<Allocator> = {
  size: {
    allocateMemory: (subject, bad) => subject.allocateMemory({ size: bad, alignment: 1 }),
    alignment: (subject, bad) => subject.tryAllocateMemory({ size: 16, alignment: bad }),
    allocateMemoryPages: (subject, bad) => subject.allocateMemoryPages({ size: bad, alignment: 1 }, {}, 2),
    createBuffer: (subject, bad) => subject.createBuffer({ size: bad, usage: 1 }),
    createImage: (subject, bad) => subject.createImage({ format: 37, extent: { width: bad }, usage: 4 }),
    createAliasingBuffer: (subject, bad, live) => subject.createAliasingBuffer(live, { size: bad, usage: 1 }),
  },
  handle: {
    ...ofBoth.handle,
    freeMemory: (subject, bad) => subject.freeMemory(bad),
    freeMemoryPages: (subject, bad, live) => subject.freeMemoryPages([live, bad]),
    freeTwice: (subject, _bad, live) => subject.freeMemoryPages([live, null, live]),
    destroyBuffer: (subject, bad) => subject.destroyBuffer(null, bad),
    mapMemory: (subject, bad) => subject.mapMemory(bad),
    unmapMemory: (subject, bad) => subject.unmapMemory(bad),
    flushAllocations: (subject, bad, live) => subject.flushAllocations([live, bad]),
    invalidateAllocation: (subject, bad) => subject.invalidateAllocation(bad),
    getAllocationMemoryProperties: (subject, bad) => subject.getAllocationMemoryProperties(bad),
    bindImageMemory2: (subject, bad) => subject.bindImageMemory2(bad, 0, 1n),
    pool: (subject) => subject.allocateMemory(some, { pool: 1e9 as never }),
    destroyPool: (subject) => subject.destroyPool(1e9 as never),
    context: (subject) => subject.endDefragmentation(1e9 as never),
  },
  form: {
    ...ofBoth.form,
    requirements: (subject, bad) => subject.allocateMemory(bad),
    options: (subject, bad) => subject.allocateMemory(some, bad),
    usage: (subject, bad) => subject.allocateMemory(some, { usage: bad }),
    flag: (subject, bad) => subject.createBuffer({ size: 16, usage: 1 }, { mapped: bad }),
    unknownOption: (subject) => subject.allocateMemory(some, { maped: true } as never),
    oddAlignment: (subject) => subject.allocateMemory({ size: 16, alignment: 12 }),
    priority: (subject) => subject.allocateMemory(some, { priority: 1.5 }),
    pages: (subject, bad) => subject.allocateMemoryPages(some, {}, bad),
    poolType: (subject) => subject.createPool({ memoryTypeIndex: 32 }),
    flushOffset: (subject, bad, live) => subject.flushAllocation(live, bad),
    flushPastEnd: (subject, _bad, live) => subject.flushAllocation(live, 1, subject.getAllocationInfo(live).size),
  },
};

const ofVirtualBlock: Misuses<VirtualBlock> = {
  size: {
    allocate: (subject, bad) => subject.allocate({ size: bad }),
    grow: (subject, bad) => subject.grow(bad),
  },
  handle: { ...ofBoth.handle, free: (subject, bad) => subject.free(bad) },
  form: {
    ...ofBoth.form,
    options: (subject, bad) => subject.allocate(bad),
    alignment: (subject, bad) => subject.tryAllocate({ size: 1, alignment: bad }),
    strategy: (subject, bad) => subject.allocate({ size: 1, strategy: bad }),
  },
};

function catalogueOf(session: Session): Misuses<never> {
  return session instanceof GpuSession ? ofAllocator : ofVirtualBlock;
}

function misuse(session: Session, { text = '', value = 0, allocation }: Step): void {
  const [kind, name] = text.split(' ') as [keyof Misuses<never>, string];
  const call = catalogueOf(session)[kind]?.[name];
  const live = session.allocations.get(allocation);
  if (!call || !live) return;
  const stale = session.staleId ?? 0;
  const values = kind === 'size' ? badSizes : kind === 'form' ? badForms : [stale, stale, stale, stale, ...badHandles];
  const code: ErrorCode = kind === 'handle' ? 'INVALID_HANDLE' : 'INVALID_ARGUMENT';
  session.refuse(code, () =>
    call(session.subject as never, values[value % values.length] as never, live.id as Allocation),
  );
  session.checkAllocation(live);
  if (session instanceof GpuSession) expectSame('driver', 'the number of driver calls', session.driver.callCount, 0);
}

export const misuseAction: Action = {
  weight: 2,
  draw(dice, session, call) {
    const kind = dice.pick(['size', 'handle', 'form'] as const);
    const text = `${kind} ${dice.pick(Object.keys(catalogueOf(session)[kind]))}`;
    return { call, text, value: dice.below(24), allocation: dice.any(session.allocations)?.label };
  },
  run: misuse,
};
