// Checks what a program gives a pool. Each check throws before the device or the pool is touched.

import { check, checkObject, checkSize, copyFields, invalid } from '../allocator/arguments/checks.js';
import { optional, show, text, whole } from '../events/fields.js';
import { alignDown, alignUp, formatBytes, MiB } from '../events/units.js';
import type { BufferPoolOptions, BufferRangeOptions, EncoderOptions } from './types.js';

/** `GPUBufferUsage`, which in Node is global only if the program has made it so. */
export const enum Usage {
  Mappable = 0x3,
  CopySource = 0x4,
  CopyTarget = 0x8,
  Uniform = 0x40,
  Storage = 0x80,
  QueryResolve = 0x200,
  All = 0x3ff,
}

/** WebGPU writes and copies only multiples of this. */
export const wordBytes = 4;
const queryResolveAlignment = 256;

export type PoolSettings = Required<BufferPoolOptions>;

/** What a range takes up in a buffer. */
export interface Footprint {
  readonly size: number;
  readonly alignment: number;
}

const greatestDivisor = (first: number, second: number): number =>
  second === 0 ? first : greatestDivisor(second, first % second);
const leastMultiple = (first: number, second: number): number => (first / greatestDivisor(first, second)) * second;

function bindingAlignment({ limits }: GPUDevice, usage: number): number {
  return Math.max(
    usage & Usage.Uniform ? limits.minUniformBufferOffsetAlignment : 1,
    usage & Usage.Storage ? limits.minStorageBufferOffsetAlignment : 1,
    usage & Usage.QueryResolve ? queryResolveAlignment : 1,
  );
}

export function readSettings(device: GPUDevice, options: BufferPoolOptions): PoolSettings {
  if (typeof device?.createBuffer !== 'function') {
    invalid(`it takes a GPUDevice, not ${device instanceof Promise ? 'a promise: await it' : show(device)}`);
  }
  const size = optional(whole);
  const sizes = { initialBufferSize: size, maxBufferSize: size, limit: size };
  const given = copyFields({ usage: whole, label: optional(text), alignment: size, ...sizes }, options, 'options');
  const { usage, label = 'pool', limit, maxBufferSize = device.limits.maxBufferSize } = given;
  if (usage === 0 || usage > Usage.All) invalid(`options.usage must be GPUBufferUsage flags, not ${usage}`);
  if (usage & Usage.Mappable)
    invalid('options.usage cannot have MAP_READ or MAP_WRITE: WebGPU maps only whole buffers');
  for (const name of Object.keys(sizes) as (keyof typeof sizes)[]) {
    if ((given[name] ?? wordBytes) < wordBytes) invalid(`options.${name} must be at least ${wordBytes}`);
  }
  if (maxBufferSize > device.limits.maxBufferSize) {
    invalid(`options.maxBufferSize is ${maxBufferSize}, over the device's limit of ${device.limits.maxBufferSize}`);
  }
  if ((given.initialBufferSize ?? 0) > maxBufferSize) {
    invalid(`options.initialBufferSize is ${given.initialBufferSize}, over maxBufferSize, ${maxBufferSize}`);
  }
  return {
    usage: usage | Usage.CopySource | Usage.CopyTarget,
    label,
    alignment: leastMultiple(given.alignment || bindingAlignment(device, usage), wordBytes),
    initialBufferSize: alignUp(given.initialBufferSize ?? 4 * MiB, wordBytes),
    maxBufferSize: alignDown(maxBufferSize, wordBytes),
    limit: limit === undefined ? Number.POSITIVE_INFINITY : alignDown(limit, wordBytes),
  };
}

export function checkKeys(options: object, names: readonly string[]): void {
  checkObject(options, 'options');
  if ('copyBufferToBuffer' in options) invalid('an encoder goes into the options, as { encoder }');
  for (const name in options) {
    if (!names.includes(name)) invalid(`options has no field ${show(name)}; it takes ${names.join(', ')}`);
  }
}

export function readSize({ maxBufferSize }: PoolSettings, size: number): number {
  checkSize(size, 'size');
  if (size > maxBufferSize) {
    invalid(`${size} bytes do not fit one buffer: maxBufferSize is ${maxBufferSize} (${formatBytes(maxBufferSize)})`);
  }
  return alignUp(size, wordBytes);
}

const rangeKeys = ['size', 'alignment', 'label', 'userData'];

export function readFootprint(settings: PoolSettings, options: BufferRangeOptions): Footprint {
  checkKeys(options, rangeKeys);
  const { alignment = 1, label } = options;
  const size = readSize(settings, options.size);
  if (label !== undefined) check(text, label, 'label');
  checkSize(alignment, 'alignment');
  if (alignment > settings.maxBufferSize) invalid(`alignment is ${alignment}, over maxBufferSize`);
  return { size, alignment: leastMultiple(alignment, settings.alignment) };
}

export function readEncoder(options: EncoderOptions, otherKeys: readonly string[] = []): GPUCommandEncoder | undefined {
  checkKeys(options, ['encoder', ...otherKeys]);
  const { encoder } = options;
  if (encoder !== undefined && typeof encoder?.copyBufferToBuffer !== 'function') {
    invalid(`options.encoder must be a GPUCommandEncoder, not ${show(encoder)}`);
  }
  return encoder as GPUCommandEncoder | undefined;
}

function readBytes(data: ArrayBufferLike | ArrayBufferView): Uint8Array {
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (typeof data?.byteLength === 'number') return new Uint8Array(data);
  return invalid(`data must be a typed array, a DataView or an ArrayBuffer, not ${show(data)}`);
}

/** The bytes of a write into a range of this size. Only past the range's end is there room to pad them to whole words. */
export function readWords(data: ArrayBufferLike | ArrayBufferView, offset: number, rangeSize: number): Uint8Array {
  const bytes = readBytes(data);
  const { length } = bytes;
  check(whole, offset, 'options.offset');
  if (offset % wordBytes !== 0) invalid(`options.offset must be a multiple of ${wordBytes}, not ${offset}`);
  if (offset + length > rangeSize) invalid(`${length} bytes at ${offset} pass the end of a range of ${rangeSize}`);
  if (length % wordBytes === 0) return bytes;
  if (offset + length < rangeSize) invalid(`${length} bytes are no multiple of 4, and stop short of the range's end`);
  const padded = new Uint8Array(alignUp(length, wordBytes));
  padded.set(bytes);
  return padded;
}
