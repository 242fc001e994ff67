// The ways to make a scenario smaller. Each keeps it valid, so that what still fails is the allocator's fault.
import type { Scenario, Step } from './scenario.js';

type Change = () => Scenario;

/** Values are only worth simplifying once the steps are few. */
const mostStepsToSimplify = 80;
const optionalParts = ['options', 'poolOptions', 'defragmentation', 'fault', 'requirements'] as const;
const neededKeys = ['memoryTypeIndex', 'size', 'alignment'];

const plainestDevice = {
  name: 'Plain GPU',
  deviceType: 2,
  limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 4096 },
  heaps: [{ size: 2 ** 16, flags: 1 }],
  types: [{ heapIndex: 0, propertyFlags: 7 }],
};

function without<T extends object>(value: T, key: string): T {
  return Object.fromEntries(Object.entries(value).filter(([name]) => name !== key)) as T;
}

/** Smaller and rounder numbers. */
function simpler(value: number): number[] {
  const round = 2 ** Math.floor(Math.log2(value));
  return [...new Set([1, round / 16, round / 2, round])].filter((each) => Number.isInteger(each) && each < value);
}

function simplerSteps(step: Step): Step[] {
  const { requirements, buffer, count, allocations, operations } = step;
  const steps = optionalParts.flatMap((part) =>
    Object.keys(step[part] ?? {})
      .filter((key) => !neededKeys.includes(key))
      .map((key): Step => ({ ...step, [part]: without(step[part] as object, key) })),
  );
  if (requirements) {
    steps.push(...simpler(requirements.size).map((size) => ({ ...step, requirements: { ...requirements, size } })));
    if (requirements.alignment > 1) steps.push({ ...step, requirements: { ...requirements, alignment: 1 } });
  }
  if (buffer) steps.push(...simpler(buffer.size).map((size) => ({ ...step, buffer: { ...buffer, size } })));
  if (count) steps.push({ ...step, count: count - 1 });
  if (operations) steps.push(without(step, 'operations'));
  for (const label of allocations ?? [])
    steps.push({ ...step, allocations: allocations?.filter((each) => each !== label) });
  return steps;
}

function simplerStages(scenario: Scenario): Scenario[] {
  const { device, settings = {}, quirks = {}, streaming = {} } = scenario;
  const hasLists = settings.heapSizeLimits || settings.typeExternalMemoryHandleTypes;
  const namesTypes = scenario.steps.some((step) => step.defragmentation?.roomFor?.requirements?.memoryTypeBits);
  const mayChangeDevice = device && device !== 'vulkan' && device !== plainestDevice && !hasLists && !namesTypes;
  const { debug = {} } = settings;
  // A margin stays while corruption is checked, which needs it.
  const debugKeys = Object.keys(debug).filter((key) => key !== 'margin' || !debug.detectCorruption);
  return [
    ...(['features', 'quirks', 'settings', 'streaming'] as const)
      .filter((key) => scenario[key])
      .map((key) => without(scenario, key)),
    ...(mayChangeDevice ? [{ ...scenario, device: plainestDevice }] : []),
    ...Object.keys(settings).map((key) => ({ ...scenario, settings: without(settings, key) })),
    ...Object.keys(quirks).map((key) => ({ ...scenario, quirks: without(quirks, key) })),
    ...Object.keys(streaming).map((key) => ({ ...scenario, streaming: without(streaming, key) })),
    ...debugKeys.map((key) => ({ ...scenario, settings: { ...settings, debug: without(debug, key) } })),
  ];
}

/** The boldest changes come first. They are functions, since most are never tried. */
export function smallerScenarios(scenario: Scenario): Change[] {
  const { steps } = scenario;
  const changes: Change[] = [];
  const keeping = (keeps: (step: Step, index: number) => boolean): void => {
    changes.push(() => ({ ...scenario, steps: steps.filter(keeps) }));
  };
  for (const call of new Set(steps.map((step) => step.call))) keeping((step) => step.call !== call);
  for (let length = steps.length >> 1; length >= 1; length >>= 1) {
    for (let start = 0; start < steps.length; start += length)
      keeping((_, index) => index < start || index >= start + length);
  }
  if (steps.length > mostStepsToSimplify) return changes;
  // One allocation may only be there to cancel out another, or a pass to undo a pass.
  const few = steps.length <= 30 ? steps.length : 0;
  for (let first = 0; first < few; first++) {
    for (let second = first + 1; second < few; second++) keeping((_, index) => index !== first && index !== second);
  }
  for (const stage of simplerStages(scenario)) changes.push(() => stage);
  for (const [index, step] of steps.entries()) {
    for (const simple of simplerSteps(step)) changes.push(() => ({ ...scenario, steps: steps.with(index, simple) }));
  }
  return changes;
}
