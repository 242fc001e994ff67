// Running out of memory, really and on purpose, on any WebGPU. `run` is `onDawn` or `inChromium`.
import { expect, test } from 'vitest';
import { replay } from './traces.js';

const MiB = 2 ** 20;

export function failureCases(run) {
  test("the device's own error reaches the program, and stands in the trace at its call", async (context) => {
    const result = await run(context, async ({ device, vkledger }) => {
      const dumps = [];
      const tracker = vkledger.trackDevice(device, { onOutOfMemory: (trace) => dumps.push(trace) });
      const uncaptured = [];
      device.addEventListener('uncapturederror', (event) => {
        event.preventDefault();
        uncaptured.push(event.error.constructor.name);
      });
      // Within every limit, and 256 GiB.
      function makeHuge(label) {
        return device.createTexture({ label, size: [8192, 8192, 256], format: 'rgba32float', usage: 4 });
      }
      device.pushErrorScope('out-of-memory');
      device.pushErrorScope('validation');
      const kept = [device.createBuffer({ label: 'large', size: 2 ** 24, usage: 8 }), makeHuge('caught')];
      kept.push(device.createBuffer({ label: 'after', size: 4, usage: 8 }));
      const scopes = [await device.popErrorScope(), await device.popErrorScope()];
      makeHuge('uncaught').destroy();
      while (uncaptured.length === 0) await new Promise((resolve) => setTimeout(resolve, 5));
      const [statistics, bytes] = [tracker.getStatistics(), tracker.bytes()];

      device.pushErrorScope('out-of-memory');
      kept.push(makeHuge('already written'));
      tracker.bytes();
      await device.popErrorScope();
      const caught = scopes.map((error) => error?.constructor.name);
      return { caught, uncaptured, statistics, bytes, late: tracker.bytes(), dumps: dumps.length };
    });
    expect(result).toMatchObject({ uncaptured: ['GPUOutOfMemoryError'], dumps: 2 });
    expect(result.caught.slice(1)).toEqual(['GPUOutOfMemoryError']);
    expect(result.caught[0]).toBeFalsy();
    expect(result.statistics).toMatchObject({
      allocationBytes: 16 * MiB + 4,
      peakBytes: 16 * MiB + 4,
      failureCount: 2,
    });
    const { events, peakBytes } = replay(result.bytes);
    expect(events.map(({ type, name, handled }) => [type, name, handled])).toEqual([
      ['allocated', 'large', undefined],
      ['allocation-failed', 'caught', true],
      ['allocated', 'after', undefined],
      ['allocation-failed', 'uncaught', undefined],
    ]);
    expect([events[1].size, events[1].stack[0].function, peakBytes]).toEqual([2 ** 38, 'makeHuge', 16 * MiB + 4]);
    const late = replay(result.late);
    expect(late.events.slice(-2)).toMatchObject([
      { undone: true },
      { type: 'allocation-failed', name: 'already written' },
    ]);
    expect(late.liveBytes).toBe(16 * MiB + 4);
  });

  test('an error in a call that was not watched is recorded with its message', async (context) => {
    const { bytes, errors } = await run(context, async ({ requestDevice, vkledger }) => {
      const [bytes, errors] = [[], []];
      for (const inScope of [true, false]) {
        const device = await requestDevice();
        const tracker = vkledger.trackDevice(device);
        const uncaptured = new Promise((resolve) => device.addEventListener('uncapturederror', resolve));
        if (inScope) device.pushErrorScope('out-of-memory');
        // Before the call, the tracker does not see an inherited size.
        device.createTexture(Object.create({ size: [8192, 8192, 256], format: 'rgba32float', usage: 4 }));
        await device.queue.onSubmittedWorkDone();
        errors.push((inScope ? await device.popErrorScope() : (await uncaptured).error).constructor.name);
        bytes.push(tracker.bytes());
        device.destroy();
      }
      return { bytes, errors };
    });
    expect(errors).toEqual(['GPUOutOfMemoryError', 'GPUOutOfMemoryError']);
    const failures = bytes.flatMap((each) => replay(each).ofType('call-failed'));
    expect(failures.map(({ code, handled }) => [code, handled])).toEqual([
      ['OUT_OF_DEVICE_MEMORY', true],
      ['OUT_OF_DEVICE_MEMORY', undefined],
    ]);
    expect(failures[0].message).toContain('CreateTexture');
  });

  test('limit refuses what would pass it, as a device with that much memory would', async (context) => {
    const result = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device, { limit: 1000 });
      const attempt = async (create) => {
        device.pushErrorScope('validation');
        device.pushErrorScope('out-of-memory');
        device.pushErrorScope('internal');
        const object = create();
        const errors = await Promise.all([device.popErrorScope(), device.popErrorScope(), device.popErrorScope()]);
        return { object, message: errors[1]?.message, errors: errors.map((error) => error instanceof GPUError) };
      };
      const buffer = (size) => () => device.createBuffer({ label: 'mesh', size, usage: 0x28, mappedAtCreation: true });
      const first = await attempt(buffer(1000));
      const second = await attempt(buffer(4));
      const { label, size, usage, mapState } = second.object;
      const looks = [label, size, usage, mapState, second.object.getMappedRange().byteLength];
      second.object.unmap();
      const use = await attempt(() => device.queue.writeBuffer(second.object, 0, new Uint8Array(4)));
      const texture = await attempt(() => device.createTexture({ size: [4, 2, 3], format: 'rg8unorm', usage: 6 }));
      const queries = await attempt(() => device.createQuerySet({ type: 'occlusion', count: 2 }));
      looks.push(...['width', 'height', 'depthOrArrayLayers', 'format', 'usage'].map((key) => texture.object[key]));
      looks.push(queries.object.count, second.object instanceof GPUBuffer);
      second.object.destroy();
      first.object.destroy();
      const third = await attempt(buffer(4));
      const errors = [first, second, use, texture, queries, third].map((each) => each.errors.indexOf(true));
      return {
        errors,
        looks,
        message: second.message,
        bytes: tracker.bytes(),
        all: [second, texture, queries].map((each) => each.errors),
      };
    });
    expect(result.errors).toEqual([-1, 1, 2, 1, 1, -1]);
    expect(result.all).toEqual(Array(3).fill([false, true, false]));
    expect(result.looks).toEqual(['mesh', 4, 0x28, 'mapped', 4, 4, 2, 3, 'rg8unorm', 6, 2, true]);
    expect(result.message).toBe(
      'vkledger: createBuffer of "mesh" asks for 4 B, with 1000 B live and a limit of 1000 B.',
    );
    const { ofType, peakBytes, liveBytes } = replay(result.bytes);
    const refusal = { handled: true, attempts: [{ reason: 'heap-limit' }] };
    expect(ofType('allocation-failed')).toMatchObject([4, 48, 16].map((size) => ({ size, ...refusal })));
    expect([peakBytes, liveBytes]).toEqual([1000, 4]);
  });

  test('an open error scope gets its error even if the tracker is closed first', async (context) => {
    const message = await run(context, async ({ device, vkledger }) => {
      const tracker = vkledger.trackDevice(device, { failAt: 1 });
      device.pushErrorScope('out-of-memory');
      device.createBuffer({ size: 4, usage: 8 });
      tracker.close();
      return (await device.popErrorScope())?.message;
    });
    expect(message).toContain('failed on purpose');
  });

  test('failAt fails one request and failFrom all later ones, as uncaptured errors with no scope', async (context) => {
    const results = await run(context, async ({ requestDevice, vkledger }) => {
      const results = [];
      for (const options of [{ failAt: 2 }, { failFrom: 2 }]) {
        const device = await requestDevice();
        const tracker = vkledger.trackDevice(device, options);
        const errors = [];
        device.onuncapturederror = (event) => {
          event.preventDefault();
          errors.push(event instanceof GPUUncapturedErrorEvent && event.error instanceof GPUOutOfMemoryError);
        };
        const kept = ['a', 'b', 'c'].map((label) => device.createBuffer({ label, size: 4, usage: 8 }));
        const atOnce = errors.length;
        await device.queue.onSubmittedWorkDone();
        results.push({ atOnce, errors, bytes: tracker.bytes(), count: kept.length });
        device.destroy();
      }
      return results;
    });
    expect(results).toMatchObject([
      { atOnce: 0, errors: [true] },
      { atOnce: 0, errors: [true, true] },
    ]);
    const outcomes = results.map(({ bytes }) => replay(bytes).events.map(({ type, injected }) => injected ?? type));
    expect(outcomes).toEqual([
      ['allocated', true, 'allocated'],
      ['allocated', true, true],
    ]);
  });
}
