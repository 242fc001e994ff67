// What it costs to plan room for one request, beside a full defragmentation, and how much it moves in a tight heap.
import { createAllocator, createVirtualBlock, listBlocks } from 'vkledger';
import { createRandom, largeDevice } from './churn-calls.mjs';
import { count, median, printHead, printRow, times } from './report.mjs';
import { generate, seeds } from './workloads/workloads.mjs';

/** Each holds at most `limit` bytes. */
const subjects = {
  'virtual block'(limit) {
    const owner = createVirtualBlock({ size: limit });
    const roomFor = ({ size, alignment }) => ({ size, alignment });
    return { owner, roomFor, allocate: (request) => owner.tryAllocate(roomFor(request)), free: (id) => owner.free(id) };
  },
  heap(limit) {
    const owner = createAllocator({ device: largeDevice(1024), heapSizeLimits: [limit] });
    const roomFor = (requirements) => ({ requirements });
    return {
      owner,
      roomFor,
      allocate: (request) => owner.tryAllocateMemory(request),
      free: (id) => owner.freeMemory(id),
    };
  },
};

/** Full of buffers of 1 to 32 KiB, of which a random tenth is then freed. */
function fragmented(kind, live) {
  const subject = subjects[kind](Math.round((live / 0.9) * 16.5) * 1024);
  const random = createRandom();
  const next = () => subject.allocate({ size: random.size() * 4, alignment: 256, kind: 'buffer' });
  const held = [];
  for (let id = next(); id !== undefined; id = next()) held.push(id);
  for (const id of held) if (random.below(10) === 0) subject.free(id);
  return subject;
}

/** Planning is all but `endDefragmentationPass`, which commits the moves. */
function defragment(owner, options) {
  let [start, planningMs] = [performance.now(), 0];
  const context = owner.beginDefragmentation(options);
  for (;;) {
    const moves = owner.beginDefragmentationPass(context);
    planningMs += performance.now() - start;
    if (moves.length === 0) return { ...owner.endDefragmentation(context), planningMs };
    owner.endDefragmentationPass(context, moves);
    start = performance.now();
  }
}

function printPlanning(kind, live, rounds) {
  const runs = Array.from({ length: rounds }, () => {
    const { owner, roomFor, allocate } = fragmented(kind, live);
    const largest = Math.max(...listBlocks(fragmented(kind, live).owner.state).map((block) => block.largestHoleBytes));
    const request = { size: largest * 4, alignment: 256, kind: 'buffer' };
    const room = defragment(owner, { roomFor: roomFor(request) });
    if (allocate(request) === undefined) throw new Error('No room was made.');
    return { room, full: defragment(fragmented(kind, live).owner, { algorithm: 'full' }) };
  });
  const [room, full] = ['room', 'full'].map((key) => median(runs.map((run) => run[key].planningMs)));
  const moves = ['room', 'full'].map((key) => count(runs[0][key].allocationsMoved));
  printRow(kind, count(live), `${room.toFixed(2)} ms`, `${full.toFixed(1)} ms`, times(room / full), ...moves);
}

/** Gives the share of all bytes allocated that had to move, with 4% to spare. Infinite if memory ran out. */
function movedShare(kind, operations) {
  const sizes = [];
  let [live, peak] = [0, 0];
  for (const { op, id, size } of operations) {
    if (op === 'a') sizes[id] = size;
    if (op !== 'n') live += op === 'a' ? size : -sizes[id];
    peak = Math.max(peak, live);
  }
  const { owner, roomFor, allocate, free } = subjects[kind](Math.ceil(peak * 1.04));
  const held = [];
  let moved = 0;
  for (const [index, { op, id, size, align, kind: letter }] of operations.entries()) {
    if (op === 'n') owner.setCurrentFrameIndex(index);
    if (op === 'f') free(held[id]);
    if (op !== 'a') continue;
    const request = { size, alignment: align, kind: letter === 'b' ? 'buffer' : 'optimal-image' };
    held[id] = allocate(request);
    if (held[id] === undefined) moved += defragment(owner, { roomFor: roomFor(request) }).bytesMoved;
    held[id] ??= allocate(request);
    if (held[id] === undefined) return Number.POSITIVE_INFINITY;
  }
  return moved / sizes.reduce((sum, size) => sum + size, 0);
}

export function benchRoom({ full }) {
  const columns = ['in a', 'live', '`roomFor`', '`full`', 'ratio', 'moves', 'those of `full`'];
  printHead('Planning room for four times the largest hole, beside planning a full defragmentation', ...columns);
  for (const kind of Object.keys(subjects)) {
    for (const live of full ? [2500, 25_000, 250_000] : [2500, 25_000]) printPlanning(kind, live, live > 2500 ? 5 : 15);
  }
  printHead(
    'Moved with 4% to spare, of all bytes allocated: the worst of three seeds',
    'workload',
    ...Object.keys(subjects),
  );
  for (const name of ['streaming', 'levels', 'transient', 'ml']) {
    const workloads = seeds.map((seed) => generate(name, seed));
    const worst = Object.keys(subjects).map((kind) => Math.max(...workloads.map((each) => movedShare(kind, each))));
    printRow(
      name,
      ...worst.map((share) => (share === Number.POSITIVE_INFINITY ? 'ran out' : `${(share * 100).toFixed(2)}%`)),
    );
  }
}
