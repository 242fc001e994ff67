import { invalidArgument } from '../events/errors.js';
import { findProblem, flag, recordOf, whole } from '../events/fields.js';
import { BufferUsage, ImageTiling, ImageUsage, MemoryProperty } from '../events/flags.js';
import { isProtected } from '../events/requests.js';
import { alignUp } from '../events/units.js';
import type {
  BufferCreateInfo,
  DeviceFeatures,
  ImageCreateInfo,
  MemoryAllocateInfo,
  ResourceRequirements,
} from './device.js';
import { estimateImageBytes } from './formats.js';
import { SparseBytes } from './sparse-bytes.js';
import { findPlacementProblem, sparseFlags } from './valid-usage.js';

// The memories, buffers and images of a simulated device, and the rules for putting them together.

/** A buffer's or an image's create info. */
export type ResourceInfo =
  | { readonly buffer: BufferCreateInfo; readonly image?: undefined }
  | { readonly buffer?: undefined; readonly image: ImageCreateInfo };

/** A `VkDeviceMemory`. */
export class SimulatedMemory {
  mapped = false;
  freed = false;
  /** What the GPU sees. */
  readonly bytes = new SparseBytes();
  /** What the host sees. In non-coherent memory it is a cache, which only a flush or an invalidate connects. */
  readonly hostBytes: SparseBytes;

  constructor(
    readonly handle: bigint,
    readonly info: MemoryAllocateInfo,
    readonly propertyFlags: number,
  ) {
    this.hostBytes = propertyFlags & MemoryProperty.HostCoherent ? this.bytes : new SparseBytes();
  }
}

/** A `VkBuffer` or a `VkImage`. */
export interface SimulatedResource {
  readonly handle: bigint;
  readonly kind: 'buffer' | 'image';
  readonly info: BufferCreateInfo | ImageCreateInfo;
  readonly requirements: ResourceRequirements;
  memory: SimulatedMemory | undefined;
  offset: number;
}

const descriptorUsages =
  BufferUsage.UniformBuffer |
  BufferUsage.StorageBuffer |
  BufferUsage.UniformTexelBuffer |
  BufferUsage.StorageTexelBuffer |
  BufferUsage.AccelerationStructureStorage;
const sparsePageBytes = 65536;

/** Requirements in the range that desktop drivers give, with every memory type allowed that is as protected as the resource. */
export function usualRequirements(
  { buffer, image }: ResourceInfo,
  typeCount: number,
  protectedBits = 0,
): ResourceRequirements {
  let size = buffer ? buffer.size : estimateImageBytes(image);
  let alignment: number;
  const sparse = ((buffer ?? image).flags ?? 0) & sparseFlags;
  if (sparse) alignment = sparsePageBytes;
  else if (buffer) alignment = buffer.usage & descriptorUsages ? 256 : 16;
  else alignment = image.tiling === ImageTiling.Linear ? 256 : 1024;
  if (sparse || image) size = Math.min(alignUp(size, alignment), Number.MAX_SAFE_INTEGER);
  const everyType = 0xffffffff >>> (32 - typeCount);
  const suiting = protectedBits !== 0 && isProtected(buffer ?? image) ? protectedBits : everyType & ~protectedBits;
  return {
    size,
    alignment,
    memoryTypeBits: suiting >>> 0 || everyType,
    prefersDedicatedAllocation: false,
    requiresDedicatedAllocation: false,
  };
}

const requirementsField = recordOf({
  size: whole,
  alignment: whole,
  memoryTypeBits: whole,
  prefersDedicatedAllocation: flag,
  requiresDedicatedAllocation: flag,
});

/** The usual requirements with the program's changes, checked. */
export function changeRequirements(
  usual: ResourceRequirements,
  changes: Partial<ResourceRequirements> | undefined,
): ResourceRequirements {
  if (changes === undefined) return usual;
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const requirements = { ...usual, ...Object.fromEntries(given) };
  const problem =
    findProblem(requirementsField, requirements, 'requirements') ??
    (requirements.size * requirements.alignment === 0 && 'size and alignment cannot be 0');
  if (problem) throw invalidArgument('overrideRequirements', problem);
  return requirements;
}

/** Says why memory of this size cannot be dedicated to the resource, or gives undefined. */
export function findDedicationProblem(
  { kind, info, requirements }: SimulatedResource,
  size: number,
): string | undefined {
  if ((info.flags ?? 0) & sparseFlags) return `a sparse ${kind} cannot have dedicated memory`;
  if (size === requirements.size) return undefined;
  return `memory dedicated to this ${kind} must have its size, ${requirements.size}, not ${size}`;
}

/** Says why the resource cannot be bound there, or gives undefined. */
export function findBindProblem(
  resource: SimulatedResource,
  { info: memory }: SimulatedMemory,
  offset: number,
  features: DeviceFeatures,
): string | undefined {
  const { kind, info } = resource;
  if (resource.memory) return `the ${kind} is already bound`;
  if ((info.flags ?? 0) & sparseFlags) return `a sparse ${kind} is bound through a queue`;
  const misplaced = findPlacementProblem(kind, resource.handle, resource.requirements, memory, offset, features);
  if (misplaced !== undefined) return misplaced;
  const needsAddress = kind === 'buffer' && info.usage & BufferUsage.ShaderDeviceAddress;
  if (needsAddress && features.bufferDeviceAddress && !memory.deviceAddress) {
    return 'a buffer with ShaderDeviceAddress usage needs memory allocated for device addresses';
  }
  const exported = features.externalMemory && !info.pNext ? memory.exportHandleTypes : 0;
  if (exported && !(exported & (info.externalMemoryHandleTypes ?? 0))) {
    return `the memory can be exported, so the ${kind} needs externalMemoryHandleTypes with one of ${exported}`;
  }
  return undefined;
}

/** The bytes that a resource holds: a buffer's size without the driver's padding, or all of an image's memory. */
export function contentBytes({ kind, info, requirements }: SimulatedResource): number {
  return kind === 'buffer' ? Math.min((info as BufferCreateInfo).size, requirements.size) : requirements.size;
}

/** Says why the GPU cannot read the one or write the other, or gives undefined. */
export function findEndsProblem(source: SimulatedResource, target: SimulatedResource): string | undefined {
  // The transfer usages have the same values for buffers and images.
  if (!(source.info.usage & ImageUsage.TransferSrc)) return `the source ${source.kind} lacks TransferSrc usage`;
  if (!(target.info.usage & ImageUsage.TransferDst)) return `the target ${target.kind} lacks TransferDst usage`;
  if (source.memory?.freed !== false) return `the source ${source.kind} has no memory`;
  if (target.memory?.freed !== false) return `the target ${target.kind} has no memory`;
  return undefined;
}

/** Says why the GPU cannot copy all of one resource into the other, or gives undefined. */
export function findCopyProblem(source: SimulatedResource, target: SimulatedResource): string | undefined {
  const problem = findEndsProblem(source, target);
  if (problem !== undefined) return problem;
  const size = contentBytes(source);
  if (contentBytes(target) < size) return `the target has ${contentBytes(target)} bytes, and the source ${size}`;
  if (source.memory === target.memory && Math.abs(source.offset - target.offset) < size) {
    return 'the source and the target overlap';
  }
  return undefined;
}
