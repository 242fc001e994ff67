import fc from 'fast-check';
import { expect, test } from 'vitest';
import { generate } from '../../replay/fuzz/generate.js';
import {
  checkScenario,
  deviceProfileArbitrary,
  fuzz,
  runScenario,
  scenarioArbitrary,
  scenarioOfTrace,
} from '../../replay/fuzz/index.js';
import { emptyReach, situations } from '../../replay/fuzz/reach.js';
import { openBytes } from '../../replay/import/open.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { Allocator } from '../../src/allocator/allocator.js';
import { DeferredFrees } from '../../src/allocator/streaming/deferred-frees.js';
import { AllocatorQueue } from '../../src/allocator/streaming/queue.js';
import { VirtualBlock } from '../../src/allocator/virtual-block.js';
import { createAllocator, createVirtualBlock, simulatedDevice } from '../../src/index.js';
import { driverEnvironment, withEnvironment } from '../vulkan/drivers.js';

const summaryOf = ({ runs, calls, reached }) => ({ runs, calls, reached });
const messagesOf = ({ failures }) => failures.map(({ run, violation }) => `run ${run}: ${violation.message}`);

/** Puts each public method's name into `missing`, and takes it out at the method's first call. */
function awaitCalls({ name, prototype }, missing) {
  for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (typeof value !== 'function' || key === 'constructor') continue;
    missing.add(`${name}.${key}`);
    prototype[key] = function (...parameters) {
      missing.delete(`${name}.${key}`);
      prototype[key] = value;
      return value.apply(this, parameters);
    };
  }
}

test('a seeded campaign breaks no rule, makes every public call and reaches every situation', {
  timeout: 180_000,
}, async () => {
  const missing = new Set(situations);
  for (const subject of [Allocator, AllocatorQueue, DeferredFrees, VirtualBlock]) awaitCalls(subject, missing);
  // It is internal to the WebGPU buffer pool.
  missing.delete('VirtualBlock.slide');
  for (let firstRun = 0; firstRun < 2000 && missing.size > 0; firstRun += 50) {
    const report = await fuzz({ seed: 1, firstRun, runs: 50, maxSteps: 300 });
    expect(messagesOf(report)).toEqual([]);
    for (const situation of situations) if (report.reached[situation] > 0) missing.delete(situation);
  }
  expect([...missing]).toEqual([]);
});

test('shards add up to the whole', async () => {
  const options = { seed: 5, runs: 20, firstRun: 7, maxSteps: 60 };
  const whole = await fuzz(options);
  const shards = await Promise.all([1, 2, 3].map((index) => fuzz({ ...options, shard: { index, count: 3 } })));
  expect(shards.map(({ runs }) => runs)).toEqual([7, 7, 6]);
  expect(shards.reduce((sum, { calls }) => sum + calls, 0)).toBe(whole.calls);
  expect(summaryOf(await fuzz({ ...options, seed: 6 }))).not.toEqual(summaryOf(whole));
});

test('a scenario makes the same calls again after a trip through JSON', () => {
  for (let run = 0; run < 25; run++) {
    const { scenario, outcome } = generate(9, run, emptyReach(), { maxSteps: 100 });
    expect(runScenario(JSON.parse(JSON.stringify(scenario)))).toEqual(outcome);
  }
});

test('the arbitraries work in a property, and a scenario shrinks to the step that matters', () => {
  const property = fc.property(scenarioArbitrary({ devices: ['mali-g72'], maxSteps: 60 }), (scenario) => {
    checkScenario(scenario);
    return scenario.steps.every(({ call }) => call !== 'freeMemory');
  });
  expect(fc.check(property, { seed: 1 }).counterexample[0]).toEqual({
    device: expect.objectContaining({ name: 'Plain GPU' }),
    steps: [{ call: 'freeMemory', allocation: expect.any(Number) }],
  });
  const profiles = fc
    .sample(deviceProfileArbitrary(), { seed: 1, numRuns: 200 })
    .map((each) => simulatedDevice(each).profile);
  expect(Math.max(...profiles.map(({ limits }) => limits.bufferImageGranularity))).toBe(131072);
  expect(Math.min(...profiles.map(({ limits }) => limits.maxMemoryAllocationCount))).toBe(1);
});

test('a trace that begins mid-run becomes a scenario, which is mutated on other GPUs too', async () => {
  const allocator = createAllocator({ device: simulatedDevice('intel-uhd'), onLeaks() {} });
  const pool = allocator.createPool({ memoryTypeIndex: 1, blockSize: 65536 });
  const early = allocator.allocateMemory({ size: 100, alignment: 4 }, { pool });
  const recording = recordToBytes(allocator);
  const { allocation } = allocator.createBuffer({ size: 4096, usage: 1 }, { hostAccess: 'random' });
  allocator.mapMemory(allocation);
  allocator.createImage({ format: 37, extent: { width: 16, height: 16 }, usage: 4 });
  allocator.freeMemory(early);
  const from = scenarioOfTrace(openBytes(recording.close()));
  const calls = ['createPool', 'allocateMemory', 'createBuffer', 'mapMemory', 'allocateMemory', 'destroyResource'];
  expect(from.steps.map(({ call }) => call)).toEqual(calls);
  expect(runScenario(from)).toEqual({ calls: 6 });
  for (const devices of [[], ['raspberrypi5-v3d', 'amd-rx6800xt', 'generated']]) {
    const report = await fuzz({ from, runs: 20, devices });
    expect(messagesOf(report)).toEqual([]);
    expect(report.calls).toBeGreaterThan(20 * 3);
  }
});

test("a virtual block's trace is mutated on a virtual block", async () => {
  const block = createVirtualBlock({ size: 1000, algorithm: 'linear' });
  const recording = recordToBytes(block);
  block.free(block.allocate({ size: 12, alignment: 12, upperAddress: true }));
  const from = scenarioOfTrace(openBytes(recording.close()));
  expect(runScenario(from)).toEqual({ calls: 2 });
  expect((await fuzz({ from, runs: 10 })).reached['upper stack']).toBeGreaterThan(0);
});

test('a campaign on lavapipe breaks no rule, and the validation layer says nothing', async (context) => {
  const { openVulkan } = await import('../../src/vulkan/index.js');
  const vulkan = withEnvironment(driverEnvironment(context), () => openVulkan({ validation: true }));
  context.onTestFinished(() => vulkan.destroy());
  const reach = emptyReach();
  for (let run = 0; run < 40; run++) {
    expect(generate(1, run, reach, { devices: ['vulkan'], vulkan, maxSteps: 200 }).outcome.violation).toBeUndefined();
  }
  expect(reach.move).toBeGreaterThan(0);
  // A message of the layer ends a run.
  vulkan.validationMessages.push('a message');
  expect(runScenario({ device: 'vulkan', steps: [{ call: 'mark' }] }, { vulkan }).violation.rule).toBe('validation');
});

test.for([
  [{ runs: -1 }, 'options.runs'],
  [{ workers: 0 }, 'cannot be 0'],
  [{ shard: { index: 3, count: 2 } }, 'shard.index'],
  [{ devices: ['voodoo'] }, 'is no device'],
])('fuzz refuses %o', async ([options, message]) => {
  await expect(fuzz(options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining(message),
  });
});

test('a wrong scenario is refused, and is no violation', () => {
  expect(() => runScenario(null)).toThrow('list of steps');
  expect(() => runScenario({ device: 'mali-g72', steps: [{ call: 'toString' }] })).toThrow('Step 1: there is no call');
  expect(() => runScenario({ device: 'vulkan', steps: [] })).toThrow('real driver');
});
