import { BufferUsage, ImageTiling } from '../../../src/index.js';
import {
  type AllocationRequest,
  estimateImageBytes,
  memoryUsages,
  type PoolDescription,
  type RecordedOptions,
} from '../../../src/internal.js';
import { unexpected } from '../reading/values.js';
import type { CallRow } from './recording-rows.js';

/** The part of a request that comes before its options in a row. */
export type RecordedRequirements = Omit<AllocationRequest, 'options'>;

/** The `VmaAllocationCreateFlagBits` of VMA 2 that are options of ours. */
const optionFlags = {
  dedicated: 0x1,
  neverAllocate: 0x2,
  mapped: 0x4,
  upperAddress: 0x40,
  dontBind: 0x80,
  withinBudget: 0x100,
};
const canBecomeLost = 0x8;
const userDataIsName = 0x20;
const bestFit = 0x10000;
const firstFit = 0x40000;

const { UniformBuffer, StorageBuffer, UniformTexelBuffer, StorageTexelBuffer } = BufferUsage;
const descriptorUsages = UniformBuffer | StorageBuffer | UniformTexelBuffer | StorageTexelBuffer;

function bufferNeed(row: CallRow): RecordedRequirements {
  const [flags, size, usage] = ['flags', 'size', 'usage', 'sharingMode'].map((name) => row.whole(name));
  const buffer = { size, usage, ...(flags > 0 && { flags }) };
  return { call: 'createBuffer', size, alignment: usage & descriptorUsages ? 256 : 16, kind: 'buffer', buffer };
}

function imageNeed(row: CallRow): RecordedRequirements {
  const [flags, imageType, format] = ['flags', 'imageType', 'format'].map((name) => row.whole(name));
  const extent = { width: row.whole('width'), height: row.whole('height'), depth: row.whole('depth') };
  const [mipLevels, arrayLayers, samples] = ['mipLevels', 'arrayLayers', 'samples'].map((name) => row.whole(name));
  const [tiling, usage, , initialLayout] = ['tiling', 'usage', 'sharingMode', 'layout'].map((name) => row.whole(name));
  const image = { format, extent, usage, imageType, mipLevels, arrayLayers, samples, tiling, initialLayout, flags };
  const kind = tiling === ImageTiling.Optimal ? 'optimal-image' : 'linear-image';
  return { call: 'createImage', size: estimateImageBytes(image), alignment: 1024, kind, image };
}

function memoryNeed(row: CallRow, kind: RecordedRequirements['kind'] = 'unknown'): RecordedRequirements {
  const [size, alignment, memoryTypeBits] = ['size', 'alignment', 'memoryTypeBits'].map((name) => row.whole(name));
  return { call: 'allocateMemory', size, alignment: alignment || 1, kind, memoryTypeBits };
}

function resourceNeed(row: CallRow, kind: RecordedRequirements['kind']): RecordedRequirements {
  const need = memoryNeed(row, kind);
  const [requires, prefers] = ['requiresDedicated', 'prefersDedicated'].map((name) => row.whole(name));
  const call = kind === 'buffer' ? 'allocateMemoryForBuffer' : 'allocateMemoryForImage';
  return { ...need, call, ...(requires + prefers > 0 && { dedication: requires ? 'required' : 'preferred' }) };
}

/** For each function that allocates: how to read what it needs. */
export const needReaders = new Map<string, (row: CallRow) => RecordedRequirements>([
  ['vmaCreateBuffer', bufferNeed],
  ['vmaCreateImage', imageNeed],
  ['vmaAllocateMemory', (row) => memoryNeed(row)],
  ['vmaAllocateMemoryPages', (row) => memoryNeed(row)],
  ['vmaAllocateMemoryForBuffer', (row) => resourceNeed(row, 'buffer')],
  ['vmaAllocateMemoryForImage', (row) => resourceNeed(row, 'unknown')],
]);

/** Reads a `VmaAllocationCreateInfo`, up to its pool. */
export function readOptions(row: CallRow): { options: RecordedOptions; named: boolean; canBeLost: boolean } {
  const flags = row.whole('the allocation flags');
  const usageIndex = row.whole('the memory usage');
  const usage = memoryUsages[usageIndex];
  if (usage === undefined) throw unexpected(usageIndex, 'the memory usage', 'a VmaMemoryUsage');
  const masks = ['requiredFlags', 'preferredFlags', 'memoryTypeBits'].map((name) => [name, row.whole(name)]);
  const switches = Object.entries(optionFlags).map(([name, bit]) => [name, (flags & bit) !== 0]);
  const strategy = flags & bestFit ? 'min-memory' : flags & firstFit && 'min-time';
  const entries = [['usage', usage], ...masks, ...switches, ['strategy', strategy]];
  return {
    options: Object.fromEntries(entries.filter(([, value]) => value)),
    named: (flags & userDataIsName) !== 0,
    canBeLost: (flags & canBecomeLost) !== 0,
  };
}

/** Reads a `VmaPoolCreateInfo`. */
export function readPool(row: CallRow): { description: PoolDescription; buddy: boolean } {
  const names = ['memoryTypeIndex', 'flags', 'blockSize', 'minBlockCount', 'maxBlockCount', 'frameInUseCount'];
  const [memoryTypeIndex, flags, blockSize, minBlockCount, maxBlockCount] = names.map((name) => row.whole(name));
  const description = {
    memoryTypeIndex,
    ...(blockSize > 0 && { blockSize }),
    ...(minBlockCount > 0 && { minBlockCount }),
    ...(maxBlockCount > 0 && maxBlockCount < 2 ** 32 - 1 && { maxBlockCount }),
    ...((flags & 0x2) !== 0 && { ignoreBufferImageGranularity: true }),
    ...((flags & 0x4) !== 0 && { algorithm: 'linear' as const }),
  };
  return { description, buddy: (flags & 0x8) !== 0 };
}
