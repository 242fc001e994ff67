// Moves ranges while the device refuses a buffer, the program freezes a range, and other calls overtake a repack.
export default async function interfere({ device, vkledger: { createBufferPool, trackDevice } }) {
  const newPool = (options) =>
    createBufferPool(device, { usage: GPUBufferUsage.VERTEX, initialBufferSize: 1024, ...options });
  const sizesOf = (pool) => pool.buffers.map(({ size }) => size);
  function add(pool, size, value = 0) {
    const range = pool.allocate({ size });
    pool.write(range, new Uint32Array([value]));
    return range;
  }
  async function read({ buffer, offset }) {
    const copy = device.createBuffer({ size: 4, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
    const encoder = device.createCommandEncoder();
    encoder.copyBufferToBuffer(buffer, offset, copy, 0, 4);
    device.queue.submit([encoder.finish()]);
    await copy.mapAsync(GPUMapMode.READ);
    return new Uint32Array(copy.getMappedRange())[0];
  }

  async function afterRefusedGrowth() {
    const pool = newPool();
    const [gone, kept] = [add(pool, 400), add(pool, 600, 42)];
    const tracker = trackDevice(device, { failAt: 1 });
    device.pushErrorScope('out-of-memory');
    device.pushErrorScope('validation');
    add(pool, 300);
    pool.free(gone);
    pool.compact();
    await Promise.all([device.popErrorScope(), device.popErrorScope()]);
    tracker.close();
    return read(kept);
  }

  async function frozen() {
    const pool = newPool();
    const ranges = [0, 1, 0, 2].map((value) => add(pool, 8, value));
    Object.freeze(ranges[1]);
    pool.free(ranges[0]);
    pool.free(ranges[2]);
    const moves = [pool.makeRoom({ size: 8 }), pool.makeRoom({ size: 1000 }), await pool.shrink(), await pool.repack()];
    pool.compact();
    const values = [await read(ranges[1]), await read(ranges[3])];
    return { moved: moves.map(({ length }) => length), frozenOffset: ranges[1].offset, values };
  }

  async function afterThreeRepacks() {
    const pool = newPool({ limit: 1024 });
    add(pool, 1000);
    await Promise.all([pool.repack(), pool.repack(), pool.repack()]);
    return sizesOf(pool);
  }

  async function repackOvertaken() {
    const pool = newPool({ limit: 1024 });
    add(pool, 500);
    const repacking = pool.repack().catch(({ message }) => message);
    add(pool, 500);
    return [await repacking, ...sizesOf(pool)];
  }

  return {
    afterRefusedGrowth: await afterRefusedGrowth(),
    frozen: await frozen(),
    afterThreeRepacks: await afterThreeRepacks(),
    repackOvertaken: await repackOvertaken(),
  };
}
