// What the tracker must do on any WebGPU. `run` is `onDawn` or `inChromium`.
import { expect, test } from 'vitest';
import { capabilitiesOf, stateAt } from '../../replay/index.js';
import { hashState, listAllocations } from '../../src/index.js';
import { replay } from './traces.js';

const totals = (allocationCount, allocationBytes) => ({ allocationCount, allocationBytes });

export function trackerCases(run) {
  test('records resources with their labels, stacks, mappings, frames and marks', async (context) => {
    const { bytes, statistics, closed } = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device);
      function makeVertices() {
        return device.createBuffer({ label: 'ship', size: 1000, usage: GPUBufferUsage.VERTEX, mappedAtCreation: true });
      }
      const vertices = makeVertices();
      vertices.unmap();
      vertices.unmap();
      tracker.setCurrentFrameIndex(7);
      const texture = device.createTexture({ size: [4, 4], format: 'rgba8unorm', usage: 4, mipLevelCount: 3 });
      texture.label = 'sky';
      const queries = device.createQuerySet({ type: 'occlusion', count: 5 });
      const readBack = device.createBuffer({ size: 16, usage: GPUBufferUsage.MAP_READ });
      const empty = device.createBuffer({ size: 0, usage: GPUBufferUsage.VERTEX });
      await readBack.mapAsync(GPUMapMode.READ);
      tracker.mark('loaded');
      readBack.destroy();
      readBack.destroy();
      readBack.unmap();
      const result = { statistics: tracker.getStatistics(), closed: tracker.close() };
      for (const object of [vertices, texture, queries, empty]) object.destroy();
      device.createBuffer({ size: 4, usage: GPUBufferUsage.VERTEX });
      return { ...result, bytes: tracker.bytes() };
    });
    const { trace, events, liveBytes, ending } = replay(bytes);
    expect(events).toMatchObject([
      { type: 'allocated', allocation: 1, kind: 'buffer', name: 'ship', size: 1000, buffer: { usage: 0x80 } },
      { type: 'mapped', allocation: 1 },
      { type: 'unmapped', allocation: 1 },
      { type: 'frame-began', frame: 7 },
      { type: 'allocated', kind: 'optimal-image', size: 84, image: { format: 37, mipLevels: 3, usage: 4 } },
      { type: 'named', allocation: 2, name: 'sky' },
      { type: 'allocated', kind: 'unknown', size: 40 },
      { type: 'allocated', size: 16 },
      { type: 'mapped', allocation: 4 },
      { type: 'marked', label: 'loaded' },
      { type: 'freed', allocation: 4 },
    ]);
    expect(events[0].stack[0].function).toBe('makeVertices');
    expect([liveBytes, ending.truncated]).toEqual([1124, false]);
    expect(capabilitiesOf(trace.header)).toMatchObject({ api: 'webgpu', layout: false });
    expect(closed).toEqual(bytes);
    expect(statistics).toEqual({
      ...totals(4, 1124),
      buffers: totals(2, 1000),
      textures: totals(1, 84),
      querySets: totals(1, 40),
      canvases: totals(0, 0),
      collected: totals(0, 0),
      peakBytes: 1140,
      requestCount: 5,
      failureCount: 0,
    });
  });

  test('the program sees the same with and without it', async (context) => {
    const [plain, tracked, size] = await run(context, async ({ requestDevice, vkledger }) => {
      async function observe(device) {
        const seen = [Object.keys(device), device.createBuffer.name, device.createBuffer.length];
        const attempt = async (action) => {
          try {
            seen.push(await action());
          } catch (error) {
            seen.push(error.name);
          }
        };
        let reads = 0;
        const buffer = device.createBuffer({
          get size() {
            reads++;
            return 64;
          },
          usage: GPUBufferUsage.MAP_READ,
        });
        seen.push(reads, buffer.size, buffer instanceof GPUBuffer, Reflect.ownKeys(buffer), Error.stackTraceLimit);
        await attempt(() => device.createTexture({ size: new Set([2, 8]), format: 'r8unorm', usage: 4 }).height);
        await attempt(() => device.createBuffer({}));
        await attempt(() => device.createTexture({ size: [4096, 4096], format: 'none', usage: 4 }));
        device.pushErrorScope('validation');
        device.createBuffer({ size: 2 ** 40, usage: 8 });
        await attempt(() => buffer.mapAsync(GPUMapMode.WRITE));
        await attempt(async () => (await device.popErrorScope()).constructor.name);
        await attempt(() => device.popErrorScope());
        const order = [];
        await Promise.all([
          buffer.mapAsync(GPUMapMode.READ).then(() => order.push('mapped')),
          device.queue.onSubmittedWorkDone().then(() => order.push('done')),
        ]);
        return [...seen, order];
      }
      const without = await observe(await requestDevice());
      const device = await requestDevice();
      const tracker = vkledger.trackDevice(device);
      return [without, await observe(device), tracker.getStatistics().peakBytes];
    });
    expect(tracked).toEqual(plain);
    expect(plain).toContain('GPUValidationError');
    expect(size).toBeLessThanOrEqual(64 + 16);
  });

  test('a resource that the device refuses as invalid takes no memory', async (context) => {
    const { bytes, refused } = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device);
      const texture = (more) => () => device.createTexture({ size: [4, 4], format: 'r8unorm', usage: 4, ...more });
      const refused = [];
      for (const create of [
        () => device.createBuffer({ label: 'weights', size: 2 ** 40, usage: 8 }),
        () => device.createBuffer({ size: 4, usage: 0 }),
        () => device.createQuerySet({ type: 'occlusion', count: 4097 }),
        ...[{ size: [2 ** 20, 4] }, { size: [4, 4, 4096] }, { size: [0, 4] }, { usage: 0 }].map(texture),
        ...[{ mipLevelCount: 4 }, { sampleCount: 3 }, { size: [4, 4, 4096], dimension: '3d' }].map(texture),
      ]) {
        device.pushErrorScope('validation');
        create();
        refused.push((await device.popErrorScope()) !== null);
      }
      return { bytes: tracker.bytes(), refused };
    });
    const { events } = replay(bytes);
    expect(refused).toEqual(Array(10).fill(true));
    expect(events.map(({ type, code }) => `${type} ${code}`)).toEqual(Array(10).fill('call-failed INVALID_ARGUMENT'));
    expect(events[0].message).toBe('"weights" is invalid: 1048576.0 MiB is over maxBufferSize, 256.0 MiB.');
  });

  test('what is collected with no destroy() is marked so, but not while a view or a binding holds it', async (context) => {
    const { held, dropped, gone } = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device);
      const weak = [];
      const buffer = (label, usage) => device.createBuffer({ label, size: 256, usage });
      function make() {
        weak.push(new WeakRef(buffer('forgotten', GPUBufferUsage.VERTEX)));
        buffer('destroyed', GPUBufferUsage.VERTEX).destroy();
        const view = device.createTexture({ label: 'viewed', size: [8, 8], format: 'r8unorm', usage: 4 }).createView();
        const layout = device.createBindGroupLayout({ entries: [{ binding: 0, visibility: 4, buffer: {} }] });
        const entries = [{ binding: 0, resource: { buffer: buffer('bound', GPUBufferUsage.UNIFORM) } }];
        const encoder = device.createRenderBundleEncoder({ colorFormats: ['r8unorm'] });
        encoder.setVertexBuffer(0, buffer('bundled', GPUBufferUsage.VERTEX));
        return [view, device.createBindGroup({ layout, entries }), encoder.finish()];
      }
      async function collect(count) {
        for (let round = 0; round < 4 || (round < 100 && tracker.getStatistics().allocationCount > count); round++) {
          await new Promise((resolve) => setTimeout(resolve, 5));
          gc();
        }
        return tracker.bytes();
      }
      const holders = make();
      const held = await collect(3);
      holders.length = 0;
      return { held, dropped: await collect(0), gone: weak[0].deref() === undefined };
    });
    const collectedIn = (bytes) => {
      const { ofType } = replay(bytes);
      const nameOf = ({ allocation }) => ofType('allocated')[allocation - 1].name;
      return ofType('freed').flatMap((event) => (event.collected ? [nameOf(event)] : []));
    };
    expect(gone).toBe(true);
    expect(collectedIn(held)).toEqual(['forgotten']);
    expect(collectedIn(dropped).sort()).toEqual(['bound', 'bundled', 'forgotten', 'viewed']);
  });

  test('a window bounds the trace, and still knows all that is live, with its stack', async (context) => {
    const { sizes, windowed, whole } = await run(context, async ({ device, vkledger }) => {
      const all = vkledger.trackDevice(device, { callSites: false });
      const tracker = vkledger.trackDevice(device, { windowBytes: 65536, callSites: 50, callSiteDepth: 2 });
      function makeEarly() {
        return device.createBuffer({ label: 'early', size: 2 ** 23, usage: 8, mappedAtCreation: true });
      }
      const kept = [makeEarly(), device.createTexture({ size: [2, 2], format: 'r8unorm', usage: 4 })];
      const sizes = [];
      for (let index = 1; index <= 12_000; index++) {
        const buffer = device.createBuffer({ label: `temporary ${index}`, size: 4 * (1 + (index % 97)), usage: 8 });
        if (index % 40 === 0) kept.push(buffer);
        else buffer.destroy();
        if (index % 100 === 0) for (const each of [all, tracker]) each.setCurrentFrameIndex(index / 100);
        if (index % 3000 === 0) sizes.push(tracker.bytes().length);
      }
      return { sizes, windowed: tracker.bytes(), whole: all.bytes(), count: kept.length };
    });
    const [part, all] = [replay(windowed), replay(whole)];
    expect(Math.max(...sizes)).toBeLessThan(65536 * 1.5);
    expect(whole.length).toBeGreaterThan(65536 * 4);
    expect(part.trace.header.skippedEvents).toBeGreaterThan(20_000);
    expect(part.trace.read().startStacks.get(1)[0].function).toBe('makeEarly');
    expect(listAllocations(stateAt(part.trace, 'end'))[Symbol.iterator]().next().value.name).toBe('early');
    expect(hashState(stateAt(part.trace, 'end'))).toBe(hashState(stateAt(all.trace, 'end')));
    const sampled = part.ofType('allocated').filter(({ stack }) => stack).length / part.ofType('allocated').length;
    expect(sampled).toBeGreaterThan(0.005);
    expect(sampled).toBeLessThan(0.05);
    expect(all.events.some(({ stack }) => stack)).toBe(false);
  });

  test('each device and each tracker keeps its own account, and a closed one leaves no trace on the device', async (context) => {
    const result = await run(context, async ({ device, requestDevice, vkledger }) => {
      const other = await requestDevice();
      const keys = () => Reflect.ownKeys(other).length;
      const before = keys();
      const [first, second, apart] = [device, device, other].map((each) => vkledger.trackDevice(each));
      const kept = [device.createBuffer({ size: 4, usage: 8 }), other.createBuffer({ size: 64, usage: 8 })];
      first.close();
      kept.push(device.createBuffer({ size: 16, usage: 8 }));
      kept[0].destroy();
      apart.close();
      const live = [first, second, apart].map((tracker) => tracker.getStatistics().allocationBytes);
      return { live, added: keys() - before };
    });
    expect(result).toEqual({ live: [4, 16, 64], added: 0 });
  });

  test('iterables, proxies and getters in descriptors are read once, by the device', async (context) => {
    const [plain, tracked] = await run(context, async ({ requestDevice, vkledger }) => {
      async function observe(device) {
        const reads = [];
        const spy = (object) => new Proxy(object, { get: (target, key) => reads.push(String(key)) && target[key] });
        const seen = [];
        device.pushErrorScope('validation');
        const buffer = device.createBuffer(spy({ size: 256, usage: GPUBufferUsage.UNIFORM, label: 'spied' }));
        const layout = device.createBindGroupLayout({ entries: [{ binding: 0, visibility: 4, buffer: {} }] });
        const entry = spy({ binding: 0, resource: spy({ buffer }) });
        const lists = [spy([entry]), new Set([entry]), [entry].values()];
        for (const create of [
          ...lists.map((entries) => () => device.createBindGroup(spy({ layout, entries })).label),
          () => device.createTexture(spy({ size: spy([2048, 2048]), format: 'r8unorm', usage: 4 })).width,
          () => device.createTexture({ size: [3, 5].values(), format: 'r8unorm', usage: 4 }).height,
          () => device.createBuffer.call({}, { size: 4, usage: 8 }),
        ].slice(0, navigator.userAgent === 'Node.js' ? -1 : undefined)) {
          try {
            seen.push(create());
          } catch (error) {
            seen.push(error.name);
          }
        }
        return [reads, seen, buffer.label, (await device.popErrorScope())?.message];
      }
      const device = await requestDevice();
      vkledger.trackDevice(device);
      return [await observe(await requestDevice()), await observe(device)];
    });
    expect(tracked).toEqual(plain);
    expect(plain[0]).toContain('usage');
  });

  test('destroying the device ends the trace, with what was left', async (context) => {
    const { bytes, statistics } = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device);
      const left = device.createBuffer({ size: 64, usage: 8 });
      device.destroy();
      left.destroy();
      device.createBuffer({ size: 64, usage: 8 });
      tracker.mark('late');
      await device.lost;
      return { bytes: tracker.bytes(), statistics: tracker.getStatistics() };
    });
    expect(replay(bytes).events.map(({ type }) => type)).toEqual(['allocated', 'destroyed']);
    expect(statistics).toMatchObject({ allocationBytes: 0, peakBytes: 64 });
  });
}
