import { describe, expect, test, vi } from 'vitest';
import { hashState, initialState, reduce } from '../../src/index.js';
import { buf, failure, givenAllocator, givenBlock, runPasses, sparsePool, times, vertices } from '../given.js';

describe('events$', () => {
  test("tells the driver's answers and then the call, with its request and outcome", () => {
    const { allocator, device, events } = givenAllocator();
    device.failCalls({ call: 'allocateMemory' });
    const { buffer, allocation } = allocator.createBuffer(vertices(100), { name: 'mesh', userData: 'private' });
    allocator.destroyBuffer(buffer, allocation);
    allocator.mark('level loaded');
    expect(events).toMatchObject([
      { type: 'driver-failed', call: 'allocateMemory', code: 'OUT_OF_DEVICE_MEMORY' },
      { type: 'block-allocated', block: 1, memoryType: 0 },
      { type: 'allocated', allocation, name: 'mesh', buffer: vertices(100), size: 100, block: 1, offset: 0 },
      { type: 'freed', allocation, resource: 'buffer' },
      { type: 'marked', label: 'level loaded' },
    ]);
    expect(JSON.stringify(events)).not.toContain('private');
  });

  test('a subscriber may make calls, and every subscriber still hears one order', () => {
    const { allocator, events } = givenAllocator();
    allocator.events$.subscribe((event) => event.type === 'block-allocated' && allocator.mark('grew'));
    const later = [];
    allocator.events$.subscribe((event) => later.push(event));
    allocator.allocateMemory(buf(1));
    expect(later.map(({ type }) => type)).toEqual(['block-allocated', 'allocated', 'marked']);
    expect(events).toEqual(later);
  });

  test('a subscriber that joins from another hears only what its starting state lacks', () => {
    const { allocator } = givenAllocator();
    let state: unknown;
    allocator.events$.subscribe(() => {
      if (state) return;
      state = allocator.state;
      allocator.events$.subscribe((event) => {
        state = reduce(state, event);
      });
    });
    times(2, () => allocator.allocateMemory(buf(1)));
    expect(hashState(state)).toBe(hashState(allocator.state));
  });

  test('a subscriber that throws harms neither the call nor the others', (context) => {
    vi.useFakeTimers();
    context.onTestFinished(() => void vi.useRealTimers());
    const { allocator, eventsOf } = givenAllocator();
    allocator.events$.subscribe(() => {
      throw new RangeError('in a subscriber');
    });
    allocator.freeMemory(allocator.allocateMemory(buf(1)));
    expect(eventsOf('freed')).toHaveLength(1);
    expect(() => vi.runAllTimers()).toThrow(RangeError);
  });

  test('completes after the event of destroy, for a late subscriber too', () => {
    for (const subject of [givenAllocator().allocator, givenBlock(1).block]) {
      const heard = [];
      const observer = { next: ({ type }) => heard.push(type), complete: () => heard.push('complete') };
      subject.events$.subscribe(observer);
      subject.destroy();
      subject.events$.subscribe(observer);
      expect(heard).toEqual(['destroyed', 'complete', 'complete']);
    }
  });

  test('an event shares nothing that the program may change later', () => {
    const { allocator, events } = givenAllocator();
    const [info, options] = [{ ...vertices(8), sharingMode: 1, queueFamilyIndices: [0, 1] }, { priority: 1 }];
    allocator.createBuffer(info, options);
    const before = JSON.stringify(events);
    info.size = info.queueFamilyIndices[1] = options.priority = 0;
    expect(JSON.stringify(events)).toBe(before);
  });
});

test('reduce over the events, sent through JSON, passes through every state that was held', () => {
  const { allocator, events } = givenAllocator();
  const held = [];
  const hold = () => held.push({ state: allocator.state, hash: hashState(allocator.state), after: events.length });
  hold();
  const { pool, kept } = sparsePool(allocator, { name: 'mesh' });
  hold();
  runPasses(allocator, { pool, maxAllocationsPerPass: 1 }, hold);
  allocator.freeMemoryPages(kept);
  hold();

  const states = [initialState(allocator.setup)];
  for (const event of JSON.parse(JSON.stringify(events))) states.push(reduce(states.at(-1), event));
  const hashes = held.map(({ hash }) => hash);
  expect(new Set(hashes).size).toBe(5);
  expect(held.map(({ after }) => hashState(states[after]))).toEqual(hashes);
  expect(held.map(({ state }) => hashState(state))).toEqual(hashes);
});

test("reducing the allocator's own state forks it, and leaves the allocator alone", () => {
  const { allocator, hash, info } = givenAllocator();
  const allocation = allocator.allocateMemory(buf(8));
  const before = hash();
  expect(hashState(reduce(allocator.state, { type: 'freed', allocation }))).not.toBe(before);
  expect([hash(), info(allocation).size]).toEqual([before, 8]);
});

describe('device memory callbacks', () => {
  test('come after each allocation and before each free, those of destroy included', () => {
    const heard = [];
    const note = (what) => (memoryType, memory, size) => {
      heard.push([what, memoryType, size, device.liveMemories().some((each) => each.memory === memory)]);
    };
    const deviceMemoryCallbacks = { allocate: note('allocate'), free: note('free') };
    const { allocator, device } = givenAllocator({ deviceMemoryCallbacks });
    allocator.createPool({ memoryTypeIndex: 2, blockSize: 64, minBlockCount: 1 });
    allocator.freeMemory(allocator.allocateMemory(buf(5), { dedicated: true }));
    allocator.destroy();
    expect(heard).toEqual([
      ['allocate', 2, 64, true],
      ['allocate', 0, 5, true],
      ['free', 0, 5, true],
      ['free', 2, 64, true],
    ]);
  });

  test('may ask questions, and may not make changes', () => {
    const answers = [];
    const allocate = () => {
      answers.push(allocator.getHeapBudgets()[0].usage);
      try {
        allocator.mark('inside');
      } catch (error) {
        answers.push(error);
      }
    };
    const { allocator } = givenAllocator({ deviceMemoryCallbacks: { allocate } });
    allocator.allocateMemory(buf(5), { dedicated: true });
    expect(answers).toEqual([5, failure('INVALID_STATE', /from a callback/)]);
  });

  test('that throw let the call finish, and the error comes later', (context) => {
    vi.useFakeTimers({ toFake: ['queueMicrotask'] });
    context.onTestFinished(() => void vi.useRealTimers());
    const allocate = () => {
      throw new RangeError('in a callback');
    };
    const { allocator, info } = givenAllocator({ deviceMemoryCallbacks: { allocate } });
    expect(info(allocator.allocateMemory(buf(5))).size).toBe(5);
    expect(() => vi.runAllTicks()).toThrow(RangeError);
  });
});
