// Seeded calls on a buffer pool, against a model of what each range holds. It throws at the first difference.
import { recordToBytes } from 'vkledger/replay';

function check(holds, what) {
  if (!holds) throw new Error(what);
}

async function readAll(device, buffers) {
  const encoder = device.createCommandEncoder();
  const copies = buffers.map((buffer) => {
    const copy = device.createBuffer({ size: buffer.size, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
    encoder.copyBufferToBuffer(buffer, 0, copy, 0, buffer.size);
    return copy;
  });
  device.queue.submit([encoder.finish()]);
  await Promise.all(copies.map((copy) => copy.mapAsync(GPUMapMode.READ)));
  const contents = copies.map((copy) => new Uint8Array(copy.getMappedRange().slice(0)));
  for (const copy of copies) copy.destroy();
  return new Map(buffers.map((buffer, index) => [buffer, contents[index]]));
}

async function play({ device, vkledger }, seed, steps) {
  let state = seed * 7919 + 1;
  const below = (count) => {
    state = (state * 48271) % 2147483647;
    return state % count;
  };
  const tracker = vkledger.trackDevice(device, { callSites: false });
  const sizes = { initialBufferSize: 512 << below(4), maxBufferSize: 8192, limit: seed % 2 ? 20_000 : undefined };
  const pool = vkledger.createBufferPool(device, { usage: GPUBufferUsage.VERTEX, ...sizes });
  const recording = recordToBytes(pool);
  const model = new Map();
  const counts = { makeRoom: 0, compact: 0, shrink: 0, repack: 0, roomFound: 0 };
  let encoder;

  const request = () => ({ size: 1 + below(below(8) ? 300 : 3000), alignment: [1, 12, 20, 256][below(4)] });
  function add(wanted = request()) {
    const range = pool.tryAllocate(wanted);
    if (!range) return false;
    const bytes = Uint8Array.from({ length: range.size }, () => below(256));
    pool.write(range, bytes, { encoder });
    model.set(range, { bytes, alignment: wanted.alignment, buffer: range.buffer, offset: range.offset });
    return true;
  }
  function remove() {
    const range = [...model.keys()][below(model.size || 1)];
    pool.free(range);
    model.delete(range);
  }
  function submit() {
    if (encoder) device.queue.submit([encoder.finish()]);
    encoder = undefined;
    pool.commit();
  }
  function follow(call, moves) {
    counts[call] += moves.length;
    for (const { range, oldBuffer, oldOffset } of moves) {
      const known = model.get(range);
      check(known.buffer === oldBuffer && known.offset === oldOffset, `${call} told a wrong old place`);
      check(call !== 'shrink' || range.offset === oldOffset, 'shrink changed an offset');
      Object.assign(known, { buffer: range.buffer, offset: range.offset });
    }
    return moves.length;
  }
  async function resize(call, options) {
    submit();
    const moves = pool[call](options);
    for (let count = below(3) ? 0 : 3; count > 0; count--) (below(2) ? add : remove)();
    follow(call, await moves.catch((error) => (error.code === 'OUT_OF_DEVICE_MEMORY' ? [] : Promise.reject(error))));
  }
  async function verify() {
    submit();
    const contents = await readAll(device, pool.buffers);
    for (const [{ buffer, offset }, known] of model) {
      check(known.buffer === buffer && known.offset === offset, 'a range moved untold');
      check(offset % known.alignment === 0 && offset % 4 === 0, 'a range is not aligned');
      const held = contents.get(buffer).subarray(offset);
      check(
        known.bytes.every((byte, index) => byte === held[index]),
        'a range lost its bytes',
      );
    }
    const held = tracker.getStatistics().allocationCount;
    check(held === pool.buffers.length + 1, 'the pool keeps a buffer that it does not list');
  }
  function makeRoom() {
    const wanted = { ...request(), size: 1000 + below(3000) };
    const moved = follow('makeRoom', pool.makeRoom(wanted, { encoder }));
    const { blockBytes } = pool.getStatistics();
    if (add(wanted) && moved && pool.getStatistics().blockBytes === blockBytes) counts.roomFound++;
  }
  function compactInSteps() {
    const maxBytes = 1 + below(2000);
    for (let calls = 0; follow('compact', pool.compact({ encoder, maxBytes })); calls++) {
      check(calls < 10 * model.size, 'compaction does not end');
    }
  }
  function compactFully() {
    follow('compact', pool.compact({ encoder }));
    const ends = new Map();
    for (const [{ buffer, offset, size }, { alignment }] of [...model].sort(([a], [b]) => a.offset - b.offset)) {
      check(offset - (ends.get(buffer) ?? 0) < Math.max(4, alignment) + 3, 'compact left a hole');
      ends.set(buffer, offset + size);
    }
  }
  const actions = [
    ...Array(22).fill(() => add()),
    ...Array(16).fill(remove),
    makeRoom,
    makeRoom,
    submit,
    () => (encoder ??= device.createCommandEncoder()),
    () => below(2) && compactFully(),
    () => below(2) && compactInSteps(),
    () => below(2) && resize('shrink'),
    () => below(4) || resize('repack', { spareBytes: below(2) * 1001 }),
    verify,
  ];
  for (let step = 0; step < steps; step++) await actions[below(actions.length)]();
  await verify();
  const places = [...model.keys()].map(({ buffer, offset }) => [buffer.size, offset]);
  const result = { trace: recording.bytes(), places, statistics: pool.getStatistics(), counts };
  pool.destroy();
  check(tracker.getStatistics().allocationCount === 0, 'destroy left a buffer');
  tracker.close();
  return result;
}

export default async function run(context, { seeds, steps }) {
  const results = [];
  for (const seed of seeds) {
    context.device.pushErrorScope('validation');
    results.push(
      await play(context, seed, steps).catch(({ stack }) => Promise.reject(new Error(`seed ${seed}: ${stack}`))),
    );
    const error = await context.device.popErrorScope();
    check(!error, `seed ${seed}: ${error?.message}`);
  }
  return results;
}
