// Programs whose requests do not depend on results, and the verdict of really running one.
import fc from 'fast-check';
import { expect } from 'vitest';
import { compareTrace, openTrace, recordToBytes } from '../../../replay/index.js';
import {
  AllocatorError,
  createAllocator,
  deviceProfiles,
  MemoryProperty,
  simulatedDevice,
} from '../../../src/index.js';
import { MiB } from '../../given.js';

export const gpus = Object.keys(deviceProfiles);

const forBareMemory = [
  { usage: 'gpu-only' },
  { usage: 'cpu-only' },
  { usage: 'cpu-to-gpu' },
  { usage: 'gpu-to-cpu' },
  { usage: 'cpu-copy' },
  { usage: 'unknown', requiredFlags: MemoryProperty.DeviceLocal },
  { usage: 'unknown', requiredFlags: MemoryProperty.DeviceLocal | MemoryProperty.HostVisible },
];
const forResources = [
  {},
  { usage: 'auto-prefer-host' },
  { hostAccess: 'sequential-write' },
  { hostAccess: 'random' },
  { hostAccess: 'sequential-write', usage: 'auto-prefer-host' },
  { hostAccess: 'sequential-write', usage: 'auto-prefer-device' },
  { hostAccess: 'random', allowTransferInstead: true },
  ...forBareMemory,
];

const sometimes = fc.integer({ min: 0, max: 7 }).map((roll) => roll === 7);
const batch = { count: fc.integer({ min: 1, max: 12 }), sizeMiB: fc.constantFrom(1, 8, 24, 64, 200, 600) };
const resources = {
  ...batch,
  usage: fc.constantFrom(0x80, 0x82, 0x10, 0x20, 1, 2),
  options: fc.constantFrom(...forResources),
  maps: sometimes,
};
const step = fc.oneof(
  fc.record({ call: fc.constant('buffers'), ...resources, tries: sometimes, dedicated: sometimes }),
  fc.record({
    call: fc.constant('pool'),
    ...resources,
    blockMiB: fc.constantFrom(undefined, 64, 640),
    reserves: sometimes,
  }),
  fc.record({
    call: fc.constant('images'),
    count: batch.count,
    side: fc.constantFrom(256, 4096, 8192),
    tries: sometimes,
  }),
  fc.record({ call: fc.constant('pages'), ...batch, options: fc.constantFrom(...forBareMemory) }),
  fc.record({ call: fc.constant('free'), nth: fc.integer({ min: 1, max: 3 }) }),
  fc.record({ call: fc.constant('frame') }),
);
export const programArbitrary = fc.array(step, { minLength: 1, maxLength: 5 });

class Program {
  refused = false;
  spilled = false;
  overBudget = false;
  live = [];

  constructor(gpu) {
    this.allocator = createAllocator({ device: simulatedDevice(gpu) });
    // Asked in place of the program's own allocator, which would remember the question.
    this.adviser = createAllocator({ device: simulatedDevice(gpu) });
  }

  /** What a try… call makes is never used again, since that would depend on its result. */
  took(allocation, firstChoice, tried = false) {
    const { allocator } = this;
    this.overBudget ||= allocator.getHeapBudgets().some(({ usage, budget }) => usage > budget);
    this.refused ||= allocation === undefined;
    if (allocation === undefined) return;
    const [wanted, got] = [firstChoice, allocator.getAllocationInfo(allocation).memoryType].map(
      (type) => allocator.getMemoryTypeProperties(type) & MemoryProperty.DeviceLocal,
    );
    this.spilled ||= wanted > got;
    if (!tried) this.live.push(allocation);
  }

  fill({ count, sizeMiB, usage, options, maps, tries }, given) {
    const info = { size: sizeMiB * MiB, usage };
    const mayMap =
      maps && !tries && !options.allowTransferInstead && (options.hostAccess || !/^auto|^$/.test(options.usage ?? ''));
    for (let made = 0; made < count; made++) {
      const { allocation } = this.allocator[tries ? 'tryCreateBuffer' : 'createBuffer'](info, given) ?? {};
      this.took(allocation, this.adviser.findMemoryTypeIndexForBufferInfo(info, options), tries);
      if (!mayMap || made < count - 1) continue;
      this.allocator.mapMemory(allocation, 0, 1);
      this.allocator.unmapMemory(allocation);
    }
  }

  buffers(step) {
    this.fill(step, { ...step.options, dedicated: step.dedicated });
  }

  pool(step) {
    const { sizeMiB, usage, options, blockMiB, reserves } = step;
    const memoryTypeIndex = this.allocator.findMemoryTypeIndexForBufferInfo({ size: sizeMiB * MiB, usage }, options);
    const blockSize = blockMiB && Math.max(blockMiB, sizeMiB) * MiB;
    this.fill(step, {
      pool: this.allocator.createPool({ memoryTypeIndex, blockSize, minBlockCount: reserves ? 1 : 0 }),
    });
  }

  images({ count, side, tries }) {
    const info = { format: 37, extent: { width: side, height: side }, usage: 6 };
    for (let made = 0; made < count; made++) {
      const { allocation } = this.allocator[tries ? 'tryCreateImage' : 'createImage'](info) ?? {};
      this.took(allocation, this.adviser.findMemoryTypeIndexForImageInfo(info), tries);
    }
  }

  pages({ count, sizeMiB, options }) {
    const pages = this.allocator.allocateMemoryPages({ size: sizeMiB * MiB, alignment: 65536 }, options, count);
    for (const page of pages) this.took(page, this.adviser.findMemoryTypeIndex(0xffffffff, options));
  }

  free({ nth }) {
    for (const allocation of this.live.filter((_, index) => index % nth === 0)) this.allocator.freeMemory(allocation);
    this.live = this.live.filter((_, index) => index % nth !== 0);
  }

  frame() {
    this.allocator.setCurrentFrameIndex(1);
  }
}

/** Runs the steps on a GPU, recording from step `firstRecorded` on. */
export function reallyRun(steps, gpu, firstRecorded = 0) {
  const program = new Program(gpu);
  let recording: ReturnType<typeof recordToBytes>;
  try {
    for (const [index, step] of [...steps, { call: 'frame' }].entries()) {
      if (index === firstRecorded) recording = recordToBytes(program.allocator);
      program[step.call](step);
    }
  } catch (error) {
    if (!(error instanceof AllocatorError) || error.code.startsWith('INVALID_')) throw error;
    return { verdict: 'fails' };
  }
  const { refused, spilled, overBudget } = program;
  const verdict = refused ? 'refuses' : spilled ? 'spills' : overBudget ? 'over-budget' : 'fits';
  return { verdict, bytes: recording.close() };
}

/** Records on each GPU where the program gets to its end, and compares on all. Gives the real verdicts. */
export function expectAgreement(steps, firstRecorded = 0) {
  const runs = gpus.map((gpu) => reallyRun(steps, gpu, firstRecorded));
  const real = runs.map(({ verdict }, index) => `${gpus[index]} ${verdict}`);
  for (const [index, { bytes }] of runs.entries()) {
    const rows = bytes && compareTrace(openTrace(bytes)).rows;
    if (rows)
      expect(
        rows.map(({ device, verdict }) => `${device} ${verdict}`),
        `recorded on ${gpus[index]}`,
      ).toEqual(real);
  }
  return runs.map(({ verdict }) => verdict);
}

/** A state holds what is live, so before the recording begins nothing may be freed, refused, mapped or made in pages. */
export function lateStartOf(steps) {
  const forgotten = steps.findIndex(({ call, tries, maps }) => call === 'free' || call === 'pages' || tries || maps);
  return forgotten < 0 ? steps.length : forgotten;
}

/** Gives the verdicts that came up. */
export function checkAgreement(parameters, firstRecordedOf = (_steps) => 0) {
  const seen = new Set();
  const agrees = (steps) => {
    for (const verdict of expectAgreement(steps, firstRecordedOf(steps))) seen.add(verdict);
  };
  fc.assert(fc.property(programArbitrary, agrees), parameters);
  return [...seen].sort();
}
