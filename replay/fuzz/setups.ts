// Makes up GPUs, settings and options.
import { type DeviceFeatures, type DeviceProfile, deviceProfiles, MemoryProperty } from '../../src/index.js';
import { KiB, MiB, memoryUsages, resolveProfile, type Settings, strategies } from '../../src/internal.js';
import { isMisuse } from './checker/requests.js';
import type { Dice } from './dice.js';
import { compact } from './random.js';
import type { Quirks, Scenario, StepOptions, Streaming } from './scenario.js';

/** A scenario before its steps. */
export type Stage = Omit<Scenario, 'steps'>;

const { DeviceLocal, HostVisible, HostCoherent, HostCached, LazilyAllocated, DeviceCoherentAmd } = MemoryProperty;
const typeFlags = [
  0,
  DeviceLocal,
  DeviceLocal,
  HostVisible | HostCoherent,
  HostVisible | HostCoherent | HostCached,
  HostVisible | HostCached,
  DeviceLocal | HostVisible | HostCoherent,
  DeviceLocal | HostVisible | HostCached,
  DeviceLocal | LazilyAllocated,
];

/** What `--device` takes besides a GPU. */
export const madeUpDevices = ['generated', 'virtual'];

function drawProfile(dice: Dice): DeviceProfile {
  const { span } = dice;
  const heaps = Array.from({ length: dice.between(1, 3) }, () => ({
    size: dice.chance(0.2) ? span * 4096 : span * dice.between(2, 12) + dice.pick([0, 0, dice.below(span)]),
    flags: dice.below(2),
  }));
  const types = Array.from({ length: dice.chance(0.01) ? 32 : dice.between(1, 4) }, () => ({
    heapIndex: dice.below(heaps.length),
    propertyFlags: dice.pick(typeFlags),
  }));
  const limits = compact({
    bufferImageGranularity: dice.chance(0.25)
      ? 1
      : dice.powerOfTwo(Math.min(131072, span / (dice.length === 'long' ? 128 : 2))),
    nonCoherentAtomSize: dice.powerOfTwo(256),
    maxMemoryAllocationCount: dice.maybe(0.25, 1, 2, 3, 5, 8, 20) ?? 4096,
    maxMemoryAllocationSize: dice.maybe(0.1, span / 2, span, span * 2),
  });
  return { name: 'Generated GPU', deviceType: dice.between(1, 2), limits, heaps, types };
}

function drawDebug(dice: Dice): Settings['debug'] {
  if (!dice.chance(dice.theme.includes('debugging') ? 0.9 : 0.15)) return undefined;
  const margin = dice.maybe(0.8, 4, 16, 20, 256);
  const firstId = dice.maybe(0.2, 2 ** 31 - 20, 2 ** 52 + 1);
  if (dice.length === 'long') return compact({ margin, firstId });
  return compact({
    margin,
    firstId,
    detectCorruption: margin ? dice.maybe(0.7, true) : undefined,
    initializeAllocations: dice.span <= 64 * KiB ? dice.maybe(0.2, true) : undefined,
  });
}

function drawSettings(dice: Dice, { heaps, types }: DeviceProfile, isGenerated: boolean): Settings {
  const { span, isReal } = dice;
  // A real GPU's heaps run out only under a limit.
  const isLimited = isReal || dice.chance(isGenerated ? 0.15 : 0.6);
  return compact({
    preferredLargeHeapBlockSize: dice.maybe(0.8, span, span + 100),
    heapSizeLimits: isLimited ? heaps.map(() => span * dice.between(2, 16)) : undefined,
    amdDeviceCoherentMemory:
      !isReal && types.some(({ propertyFlags }) => propertyFlags & DeviceCoherentAmd) ? dice.chance(0.5) : undefined,
    minAlignment: dice.maybe(0.1, 4, 64, 256),
    typeExternalMemoryHandleTypes:
      !isReal && dice.chance(dice.theme.includes('exportMemory') ? 0.3 : 0.02)
        ? types.map(() => dice.below(2))
        : undefined,
    debug: drawDebug(dice),
  });
}

function drawStreaming(dice: Dice): Streaming {
  const share = dice.theme.includes('streaming') ? 0.5 : 0.05;
  return compact({
    evicts: dice.maybe(share * 0.7, 'now' as const, 'deferred' as const),
    makesRoom: dice.maybe(dice.theme.includes('copying') ? 0.5 : share, true),
    framesInFlight: dice.maybe(share, 1, 2),
    stagingSize: dice.pick([4 * KiB, 4 * KiB, 5000, 16 * KiB]),
  });
}

function drawQuirks(dice: Dice, { types }: DeviceProfile): Quirks {
  return compact({
    bufferAlignment: dice.maybe(0.4, 1, 4, 4096),
    imageAlignment: dice.maybe(0.4, 16, 65536),
    imageTypeBits: dice.maybe(0.4, dice.between(1, 2 ** types.length - 1)),
    prefersDedicatedFrom: dice.maybe(0.5, dice.spread(dice.span)),
    requiresDedicatedFrom: dice.maybe(0.3, dice.between(1, dice.span)),
  });
}

function drawFeatures(dice: Dice): Partial<DeviceFeatures> {
  const names = ['dedicatedAllocation', 'bindMemory2', 'memoryPriority', 'bufferDeviceAddress', 'maintenance4'];
  return { memoryBudget: dice.chance(0.5), ...Object.fromEntries(names.map((name) => [name, dice.chance(0.5)])) };
}

/** `real` is the profile of the real driver, if that is among the devices. */
export function drawStage(dice: Dice, devices: readonly (string | DeviceProfile)[], real?: DeviceProfile): Stage {
  const chosen =
    devices.length > 0
      ? dice.pick(devices)
      : dice.pick(['generated', 'generated', 'virtual', dice.pick(Object.keys(deviceProfiles))]);
  if (chosen === 'virtual') {
    const size = dice.chance(0.02)
      ? Number.MAX_SAFE_INTEGER
      : (dice.length === 'long' ? 4095 : 15) + dice.spread(2 ** dice.pick([10, 16, 24, 52]));
    dice.span = size;
    return { virtual: compact({ size, algorithm: dice.maybe(0.25, 'linear' as const) }) };
  }
  dice.isReal = chosen === 'vulkan';
  dice.span =
    2 ** (dice.chance(0.85) || dice.isReal ? dice.between(dice.length === 'long' ? 14 : 9, 20) : dice.between(21, 36));
  const profile = chosen === 'generated' ? drawProfile(dice) : dice.isReal && real ? real : resolveProfile(chosen);
  return compact({
    device: chosen === 'generated' ? profile : chosen,
    features: !dice.isReal && dice.chance(0.2) ? drawFeatures(dice) : undefined,
    quirks: !dice.isReal && dice.length !== 'long' && dice.chance(0.25) ? drawQuirks(dice, profile) : undefined,
    settings: drawSettings(dice, profile, chosen === 'generated'),
    streaming: drawStreaming(dice),
  });
}

function drawOptions(dice: Dice, typeCount: number, described: boolean, rate: number): StepOptions {
  const flag = (share: number): true | undefined => dice.maybe(rate * share, true as const);
  // These send every request to the driver, or refuse it, so a long run would be made of nothing else.
  const blunt = dice.length === 'long' ? 0.1 : 1;
  const usages = described ? memoryUsages : memoryUsages.filter((usage) => !usage.startsWith('auto'));
  const options = compact({
    usage: dice.maybe(rate * blunt, ...usages),
    hostAccess: dice.maybe(0.5, 'sequential-write' as const, 'random' as const),
    allowTransferInstead: flag(0.3),
    requiredFlags: dice.maybe(rate * 0.4 * blunt, DeviceLocal, HostVisible, HostVisible, HostCoherent, HostCached),
    preferredFlags: dice.maybe(rate * 0.6, DeviceLocal, HostVisible, HostCached, DeviceCoherentAmd),
    memoryTypeBits: dice.maybe(rate * 0.3 * blunt, dice.below(2 ** typeCount)),
    dedicated: flag(0.15 * blunt),
    neverAllocate: flag(0.3 * blunt),
    withinBudget: flag(0.5),
    mapped: flag(0.5),
    dontBind: flag(0.2),
    canAlias: flag(0.3),
    strategy: dice.maybe(rate, ...strategies),
    minAlignment: dice.maybe(rate * 0.3, dice.powerOfTwo(Math.min(MiB, dice.span / 4))),
    priority: dice.maybe(rate * 0.2, 0, 0.25, 1),
    movable: described ? dice.maybe(0.7, true) : undefined,
    name: dice.maybe(rate, dice.name()),
    userData: dice.maybe(rate, dice.below(1000)),
  });
  return isMisuse(options, described, undefined) && !dice.chance(dice.oddShare * blunt)
    ? drawOptions(dice, typeCount, described, rate)
    : options;
}

/** The first set is the plainest, and is drawn most. */
export function drawOptionSets(dice: Dice, typeCount: number): Dice['options'] {
  const count = dice.between(1, 6);
  const onHost = dice.theme.some((group) => ['mapping', 'debugging'].includes(group)) && dice.chance(0.8);
  const forHost: StepOptions = onHost
    ? compact({ requiredFlags: HostVisible, hostAccess: 'random', mapped: dice.maybe(0.3, true) })
    : {};
  const forCopies: StepOptions = dice.theme.includes('copying') ? { movable: true } : {};
  const sets = (described: boolean): StepOptions[] =>
    Array.from({ length: count }, (_, index) => ({
      ...drawOptions(dice, typeCount, described, index === 0 ? 0.1 : 0.4),
      ...forHost,
      ...(described && forCopies),
    }));
  return { described: sets(true), bare: sets(false) };
}
