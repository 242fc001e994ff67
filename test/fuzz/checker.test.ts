// The checker must be able to fail. Each test makes the allocator lie in one way, and names the rule that catches it.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { checkScenario, fuzz, runScenario, shrinkScenario, Violation } from '../../replay/fuzz/index.js';
import { openBytes } from '../../replay/import/open.js';
import { Allocator } from '../../src/allocator/allocator.js';
import { VirtualBlock } from '../../src/allocator/virtual-block.js';
import { root } from '../needs.js';

afterEach(() => vi.restoreAllMocks());

const device = {
  name: 'Small GPU',
  deviceType: 2,
  limits: { bufferImageGranularity: 1024, nonCoherentAtomSize: 64, maxMemoryAllocationCount: 10 },
  heaps: [{ size: 65536, flags: 0 }],
  types: [{ heapIndex: 0, propertyFlags: 6 }],
};
const allocate = (makes, kind) => ({
  call: 'allocateMemory',
  makes,
  trying: true,
  requirements: { size: 100, alignment: 16, kind },
});
const scenario = {
  device,
  steps: [
    allocate(1, 'buffer'),
    allocate(2, 'optimal-image'),
    { call: 'createBuffer', makes: 3, buffer: { size: 64, usage: 1 } },
    { call: 'copyMemoryToAllocation', allocation: 1, size: 8 },
    { call: 'destroyResource', allocation: 3, resource: 3 },
  ],
};

function distort(owner, method, change) {
  const real = owner.prototype[method];
  vi.spyOn(owner.prototype, method).mockImplementation(function (...parameters) {
    return change(real.apply(this, parameters), ...parameters);
  });
}

const placeSecondAt = (offset) => () =>
  distort(Allocator, 'getAllocationInfo', (info, id) => (id === 2 ? { ...info, offset } : info));
const replace = (method, body) => () => vi.spyOn(Allocator.prototype, method).mockImplementation(body);

test('the scenario passes when the allocator is honest', () => {
  expect(runScenario(scenario)).toEqual({ calls: 5 });
});

test.for([
  ['overlap', placeSecondAt(96)],
  ['granularity', placeSecondAt(112)],
  ['alignment', placeSecondAt(1032)],
  ['statistics', () => distort(Allocator, 'getHeapBudgets', ([heap]) => [{ ...heap, usage: 1 }])],
  ['refusal', replace('tryAllocateMemory', () => undefined)],
  ['contents', replace('copyMemoryToAllocation', () => undefined)],
  [
    'driver',
    replace('destroyBuffer', function (_buffer, allocation) {
      this.freeMemory(allocation);
    }),
  ],
  ['allocation', () => distort(Allocator, 'destroy', () => [])],
  ['crash', replace('createBuffer', () => null.buffer)],
  [
    'hang',
    replace('destroyBuffer', () => {
      for (;;);
    }),
  ],
])('it catches a broken promise of %s', ([rule, lie]) => {
  lie();
  expect(runScenario(scenario, { timeoutMs: rule === 'hang' ? 300 : undefined }).violation.rule).toBe(rule);
});

test('a failure is shrunk, and comes with a trace that opens', async () => {
  // Wrong only while three allocations are live.
  distort(VirtualBlock, 'getStatistics', (told) =>
    told.allocationCount === 3 ? { ...told, allocationBytes: 0 } : told,
  );
  const { failures, runs } = await fuzz({ devices: ['virtual'], seed: 3 });
  const [{ scenario: shrunk, violation, calls, trace, run }] = failures;
  expect([failures.length, runs]).toEqual([1, run + 1]);
  expect(shrunk.steps.map(({ call, requirements }) => [call, requirements])).toEqual(
    Array(3).fill(['allocate', { size: 1, alignment: 1 }]),
  );
  expect([violation.rule, violation.step, calls]).toEqual(['statistics', 3, 3]);
  expect(openBytes(trace).read().next()).toMatchObject({ type: 'allocated', size: 1 });
  expect(() => checkScenario(shrunk)).toThrow(Violation);
  const padded = { ...shrunk, steps: [{ call: 'mark' }, ...shrunk.steps, { call: 'clear' }] };
  expect(shrinkScenario(padded).scenario).toEqual(shrunk);
});

test("the checker takes only types and Vulkan's constants from the allocator, apart from what it calls", () => {
  const folder = join(root, 'replay/fuzz/checker');
  const imported = readdirSync(folder)
    .flatMap((file) => [...readFileSync(join(folder, file), 'utf8').matchAll(/^import \{([^}]*)\} from '[./]*src\//gm)])
    .flatMap(([, names]) => names.split(',').map((name) => name.trim()))
    .filter((name) => name !== '' && !name.startsWith('type '));
  expect([...new Set(imported)].sort()).toEqual([
    'AllocatorError',
    'Faults',
    'MemoryProperty',
    'SimulatedDevice',
    'createAllocator',
    'createVirtualBlock',
    'eventPort',
    'hashState',
    'reduce',
  ]);
});
