// Makes up requests, and turns a step's labels into what a call takes.
import {
  type AllocationOptions,
  BufferUsage,
  Format,
  ImageCreate,
  ImageTiling,
  ImageUsage,
  type MemoryRequirements,
  type Pool,
  SharingMode,
} from '../../../src/index.js';
import { allocationKinds, type BufferDescription, type ImageDescription } from '../../../src/internal.js';
import type { GpuSession } from '../checker/gpu-session.js';
import type { ModelResource, ModelSpace } from '../checker/model.js';
import type { Dice } from '../dice.js';
import type { Step, StepOptions } from '../scenario.js';

const { TransferSrc, TransferDst, UniformBuffer, StorageBuffer, VertexBuffer, ShaderDeviceAddress } = BufferUsage;
const bufferUsages = [
  TransferSrc,
  TransferDst,
  UniformBuffer,
  VertexBuffer | TransferDst,
  StorageBuffer | TransferSrc | TransferDst,
];
const imageUsages = [ImageUsage.Sampled, ImageUsage.TransferDst, ImageUsage.ColorAttachment | ImageUsage.Sampled];
const rgba8 = Format.R8G8B8A8Unorm;
export const anyChain = 0x1000n;

export function drawOptions(dice: Dice, session: GpuSession, described: boolean): StepOptions {
  const sets = described ? dice.options.described : dice.options.bare;
  const options = dice.chance(0.4) ? sets[0] : dice.pick(sets);
  const pool = dice.chance(dice.poolShare) ? dice.any(session.pools) : undefined;
  if (!pool) return options;
  const { algorithm, maxBlockCount } = pool.space.description;
  const inPool: { -readonly [Name in keyof StepOptions]: StepOptions[Name] } = Object.assign({}, options);
  inPool.pool = pool.label;
  if (dice.chance(algorithm && maxBlockCount === 1 ? (pool.label % 2) * 0.3 : dice.oddShare / 10))
    inPool.upperAddress = true;
  return inPool;
}

export function drawRequirements(dice: Dice, session: GpuSession): MemoryRequirements {
  const size = dice.size(session);
  const alignment = dice.alignment();
  const kind = dice.pick(allocationKinds);
  if (!dice.chance(dice.oddShare * 2)) return { size, alignment, kind };
  return dice.pick([
    { size, alignment },
    { size, alignment, kind, memoryTypeBits: dice.below(2 ** session.model.defaults.length) },
    { size, alignment, kind, prefersDedicatedAllocation: true },
    { size, alignment, kind, requiresDedicatedAllocation: true },
  ]);
}

/** Buffers and images have the same values for these. */
const transferUsages = (dice: Dice): number =>
  dice.theme.includes('streaming') && dice.chance(0.8) ? TransferSrc | TransferDst : 0;

function drawBuffer(dice: Dice, session: GpuSession, size: number): BufferDescription {
  const hasAddress = dice.chance(0.02) && session.driver.features.bufferDeviceAddress;
  const usage = hasAddress ? ShaderDeviceAddress : dice.pick(bufferUsages) | transferUsages(dice);
  const isShared = !dice.isReal && dice.chance(dice.oddShare);
  return isShared ? { size, usage, sharingMode: SharingMode.Concurrent, queueFamilyIndices: [0, 1] } : { size, usage };
}

/** An image of about `size` bytes, of a kind that every driver can make. */
function drawImage(dice: Dice, size: number): ImageDescription {
  const width = dice.spread(Math.min(4096, size / 4));
  const extent = { width, height: Math.max(1, Math.min(4096, Math.floor(size / 4 / width))) };
  if (dice.chance(0.25))
    return { format: rgba8, extent, usage: ImageUsage.TransferSrc | transferUsages(dice), tiling: ImageTiling.Linear };
  const usage = dice.pick(imageUsages) | transferUsages(dice);
  if (dice.chance(dice.oddShare))
    return { format: rgba8, extent, usage, flags: ImageCreate.MutableFormat, arrayLayers: 2 };
  return width >= 4 && dice.chance(0.2)
    ? { format: rgba8, extent, usage, mipLevels: 3 }
    : { format: rgba8, extent, usage };
}

/** Adds a buffer to a step, or an image if the call is about one. */
export function withResource(dice: Dice, session: GpuSession, step: Step, size = dice.size(session)): Step {
  const drawn: { -readonly [Name in keyof Step]: Step[Name] } = step;
  if (dice.isChained()) drawn.chained = true;
  if (step.call.includes('Image')) drawn.image = drawImage(dice, size);
  else drawn.buffer = drawBuffer(dice, session, size);
  return drawn;
}

/** The step's options with the real pool in them, or undefined if that pool is gone. */
export function resolveOptions(
  session: GpuSession,
  { options = {} }: Step,
): { options: AllocationOptions & StepOptions; pool: ModelSpace | undefined } | undefined {
  const pool = session.pools.get(options.pool)?.space;
  if (options.pool !== undefined && !pool) return undefined;
  session.driver.pool = pool;
  const resolved = pool ? Object.assign({}, options, { pool: pool.id as Pool }) : options;
  return { options: resolved as AllocationOptions & StepOptions, pool };
}

/** The step's buffer or image. Vulkan lets it lie in exportable memory only if it names the handle type. */
export function resolveInfo(
  session: GpuSession,
  step: Step,
  pool: ModelSpace | undefined,
): BufferDescription & ImageDescription {
  const described = (step.buffer ?? step.image) as BufferDescription & ImageDescription;
  const info = step.chained ? { ...described, pNext: anyChain } : described;
  const isExternal =
    session.model.settings.typeExternalMemoryHandleTypes || pool?.description.externalMemoryHandleTypes;
  return isExternal ? { ...info, externalMemoryHandleTypes: 1 } : info;
}

/** Notes a buffer or an image that the program now holds. */
export function holdResource(
  session: GpuSession,
  step: Step,
  handle: bigint,
  binding: ModelResource['binding'],
): ModelResource {
  const resource: ModelResource = {
    label: step.makes ?? 0,
    slot: 0,
    type: step.buffer ? 'buffer' : 'image',
    handle,
    owner: undefined,
    description: (step.buffer ?? step.image) as BufferDescription,
    contentBytes: step.buffer?.size ?? Number.POSITIVE_INFINITY,
    binding,
  };
  session.resources.add(resource);
  return resource;
}
