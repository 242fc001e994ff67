// What the buffer pool must do on any WebGPU. `run` is `onDawn` or `inChromium`.
import { expect, test } from 'vitest';
import { capabilitiesOf, explainTrace, findLeaks, openBytes, stateAt } from '../../replay/index.js';
import { listAllocations, listBlocks } from '../../src/index.js';
import { replay } from './traces.js';

const program = (name) => new URL(`programs/${name}.mjs`, import.meta.url);

export function poolCases(run, seedCount) {
  test('ranges keep their bytes through every kind of move, and the trace has their real places', async (context) => {
    const seeds = Array.from({ length: seedCount }, (_, index) => index + 1);
    const results = await run(context, program('pool-churn'), { seeds, steps: 800 });
    for (const { trace: bytes, places, statistics } of results) {
      const { trace, ledger } = replay(bytes);
      const state = stateAt(trace, 'end');
      const sizes = new Map([...listBlocks(state)].map(({ block, size }) => [block, size]));
      const recorded = [...listAllocations(state)].sort((first, second) => first.allocation - second.allocation);
      expect(recorded.map(({ block, offset }) => [sizes.get(block), offset])).toEqual(places);
      expect(ledger.totals()).toEqual(statistics);
    }
    for (const call of Object.keys(results[0].counts)) {
      expect(
        results.some(({ counts }) => counts[call] > 0),
        call,
      ).toBe(true);
    }
  });

  test('a pool aligns, grows, makes room and gives memory back', async (context) => {
    const { facts, trace } = await run(context, program('pool-tour'));
    expect(facts).toEqual({
      uniformOffsets: [0, 256],
      bindsAsItIs: true,
      strideOffsets: [0, 12, 60],
      grown: [1024, 1024, 2048, 2048, 1024],
      refusal:
        'allocate: no room for 512 B: the pool has 7.0 KiB of its limit of 7.0 KiB, and 3.5 KiB of that is free; makeRoom or repack can join the holes',
      movedForRoom: 1,
      movedAgain: 0,
      compacted: [1024, 1024, 2048],
      shrunk: [1024, 1024, 1024],
      repacked: [2048, 1124],
      drawn: [7, 8, 9, 10],
    });
    const opened = openBytes(trace);
    expect(capabilitiesOf(opened.header)).toMatchObject({ realLayout: true, words: { allocation: 'range' } });
    expect(explainTrace(opened).verdict).toMatch(/fragment/);
    const [leak, ...others] = findLeaks(opened).leaked;
    expect([leak.count, others]).toEqual([1, []]);
    expect(leak.site).toContain('forgetOne');
  });

  test('a device with no memory costs a pool none of its ranges', async (context) => {
    const facts = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device, { limit: 2500 });
      const pool = vkledger.createBufferPool(device, { usage: GPUBufferUsage.VERTEX, initialBufferSize: 1024 });
      const [gone, kept] = [pool.allocate({ size: 100 }), pool.allocate({ size: 600 })];
      pool.write(kept, new Uint32Array([42]));
      pool.free(gone);
      const codeOf = (promise) => promise.catch(({ code, cause }) => `${code} ${cause.constructor.name}`);
      const refusals = [await codeOf(pool.repack()), await codeOf(pool.shrink()), await codeOf(pool.reserve(1024))];
      device.pushErrorScope('out-of-memory');
      const invalid = pool.allocate({ size: 800 });
      refusals.push((await device.popErrorScope()).constructor.name);
      await device.queue.onSubmittedWorkDone();

      device.pushErrorScope('validation');
      const moved = pool.compact().map(({ range }) => range === kept);
      const small = pool.allocate({ size: 200 });
      pool.free(invalid);
      await pool.shrink().catch(() => {});
      const copy = device.createBuffer({ size: 4, usage: GPUBufferUsage.COPY_DST | GPUBufferUsage.MAP_READ });
      const encoder = device.createCommandEncoder();
      encoder.copyBufferToBuffer(kept.buffer, kept.offset, copy, 0, 4);
      device.queue.submit([encoder.finish()]);
      await copy.mapAsync(GPUMapMode.READ);
      const [value] = new Uint32Array(copy.getMappedRange());
      const error = (await device.popErrorScope())?.message;
      const buffers = [pool.buffers.length, tracker.getStatistics().allocationCount, small.buffer === kept.buffer];
      return { refusals, moved, value, error, buffers };
    });
    expect(facts).toEqual({
      refusals: [...Array(3).fill('OUT_OF_DEVICE_MEMORY GPUOutOfMemoryError'), 'GPUOutOfMemoryError'],
      moved: [true],
      value: 42,
      error: undefined,
      buffers: [1, 3, true],
    });
  });

  test('moves keep contents and the limit, whatever happens round them', async (context) => {
    expect(await run(context, program('pool-interference'))).toEqual({
      afterRefusedGrowth: 42,
      frozen: { moved: [0, 1, 0, 1], frozenOffset: 8, values: [1, 2] },
      afterThreeRepacks: [1000],
      repackOvertaken: [expect.stringContaining('ranges were allocated while it waited'), 1024],
    });
  });

  test('a wrong call on a pool says why, and changes nothing', async (context) => {
    const { messages, same } = await run(context, async ({ device, vkledger: { createBufferPool } }) => {
      const usage = GPUBufferUsage.INDEX;
      const pool = createBufferPool(device, { usage, initialBufferSize: 64 });
      const [freed, range] = [pool.allocate({ size: 8, label: 'tree' }), pool.allocate({ size: 6 })];
      pool.free(freed);
      const encoder = device.createCommandEncoder();
      const before = JSON.stringify(pool.getStatistics());
      const messages = [];
      for (const call of [
        () => createBufferPool(Promise.resolve(device), { usage }),
        () => createBufferPool(device, { usage: GPUBufferUsage.MAP_READ }),
        () => createBufferPool(device, { usage, maxBufferSize: 2 ** 50 }),
        () => createBufferPool(device, { usage, size: 4 }),
        () => pool.allocate(16),
        () => pool.allocate({ size: 0 }),
        () => pool.allocate({ size: 2 ** 40 }),
        () => pool.allocate({ size: 4, stride: 12 }),
        () => pool.free(freed),
        () => pool.free(7),
        () => pool.write(range, [1, 2]),
        () => pool.write(range, new Uint16Array(4)),
        () => pool.write(range, new Uint16Array(1)),
        () => pool.write(range, new Uint16Array(1), { offset: 2 }),
        () => pool.compact(encoder),
        () => pool.compact({ encoder: device }),
        () => pool.compact({ encoder }) && pool.write(range, new Uint16Array(3)),
        () => pool.compact({ encoder: device.createCommandEncoder() }),
        () => pool.repack(),
        () => pool.shrink(),
      ]) {
        await (async () => call())().then(
          () => messages.push('accepted'),
          ({ code, message }) => messages.push(`${code} ${message}`),
        );
      }
      const same = JSON.stringify(pool.getStatistics()) === before;
      pool.commit();
      const late = pool.repack().catch(({ message }) => message);
      pool.destroy();
      return { messages: [...messages, await late], same };
    });
    const expected = [
      'createBufferPool: it takes a GPUDevice, not a promise: await it',
      'WebGPU maps only whole buffers',
      "over the device's limit of 268435456",
      'options has no field "size"',
      'allocate: options must be an object, not 16',
      'size must be a whole number from 1',
      'do not fit one buffer: maxBufferSize is 268435456',
      'no field "stride"; it takes size, alignment',
      'INVALID_HANDLE free: the range "tree" is already freed',
      '7 is not a range',
      'write: data must be a typed array',
      '8 bytes at 0 pass the end of a range of 6',
      '2 bytes are no multiple of 4',
      'offset must be a multiple of 4, not 2',
      'an encoder goes into the options',
      'must be a GPUCommandEncoder',
      ...['write', 'compact', 'repack', 'shrink'].map((call) => `INVALID_STATE ${call}: an encoder holds`),
      'repack: was called after destroy()',
    ];
    expect(messages).toEqual(expected.map((text) => expect.stringContaining(text)));
    expect(same).toBe(true);
  });
}
