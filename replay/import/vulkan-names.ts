import {
  BufferCreate,
  BufferUsage,
  DeviceType,
  ImageCreate,
  ImageLayout,
  ImageTiling,
  ImageType,
  ImageUsage,
  MemoryHeapFlag,
  MemoryProperty,
} from '../../src/index.js';
import { formatNumbers } from './format-numbers.js';
import type { Notes } from './notes.js';
import { cappedWholeOf, unexpected } from './reading/values.js';

/** Reads an enumerant or a set of flags as tools write them: a number, a name, names joined by `|`, or a list. */
export type NameReader = (value: unknown, what: string, notes?: Notes) => number;

function keyOf(name: string): string {
  return name.replace(/_BIT(?=_|$)|_/g, '').toUpperCase();
}

/** With `notes`, a name that we do not know is counted there and taken as 0. Without, it is an error. */
function nameReader(prefix: RegExp, values: Readonly<Record<string, number>>): NameReader {
  const byKey = new Map(Object.entries(values).map(([name, value]) => [keyOf(name), value]));
  const read: NameReader = (value, what, notes) => {
    const parts = typeof value === 'string' && value.includes('|') ? value.split('|') : value;
    // Each bit is named once, so a sum keeps the bits past the 32nd that `|` would lose.
    if (Array.isArray(parts)) {
      const bits = new Set(parts.map((part) => read(Array.isArray(part) ? null : part, what, notes)));
      return cappedWholeOf(
        [...bits].reduce((sum, bit) => sum + bit, 0),
        what,
      );
    }
    if (typeof value !== 'string' || /^\d+$|^0x/.test(value)) return cappedWholeOf(value, what);
    const name = value.trim().replace(/^VK_/, '').replace(prefix, '');
    const found = byKey.get(keyOf(name)) ?? byKey.get(keyOf(name.replace(/_(KHR|EXT|NV|IMG)$/, '')));
    if (found !== undefined) return found;
    if (notes === undefined) throw unexpected(value, what, 'a number or a name that Vulkan defines');
    notes.count('Vulkan names that this version does not know, taken as 0', value);
    return 0;
  };
  return read;
}

/** A reader for each kind of Vulkan value that foreign files hold. */
export const vulkanNames = {
  bufferCreate: nameReader(/^BUFFER_CREATE_/, { ...BufferCreate, DescriptorBufferCaptureReplay: 0x20 }),
  bufferUsage: nameReader(/^BUFFER_USAGE_(2_)?/, {
    ...BufferUsage,
    ConditionalRendering: 0x200,
    TransformFeedbackBuffer: 0x800,
    TransformFeedbackCounterBuffer: 0x1000,
    VideoDecodeSrc: 0x2000,
    VideoDecodeDst: 0x4000,
    VideoEncodeDst: 0x8000,
    VideoEncodeSrc: 0x10000,
    SamplerDescriptorBuffer: 0x200000,
    ResourceDescriptorBuffer: 0x400000,
    MicromapBuildInputReadOnly: 0x800000,
    MicromapStorage: 0x1000000,
    PushDescriptorsDescriptorBuffer: 0x4000000,
  }),
  deviceType: nameReader(/^PHYSICAL_DEVICE_TYPE_/, DeviceType),
  format: nameReader(/^FORMAT_/, formatNumbers),
  heapFlags: nameReader(/^MEMORY_HEAP_/, { ...MemoryHeapFlag, TileMemoryQcom: 0x8 }),
  imageCreate: nameReader(/^IMAGE_CREATE_/, {
    ...ImageCreate,
    '2dArrayCompatible': ImageCreate.Array2dCompatible,
    SplitInstanceBindRegions: 0x40,
    SampleLocationsCompatibleDepth: 0x1000,
    CornerSampled: 0x2000,
    Subsampled: 0x4000,
    DescriptorBufferCaptureReplay: 0x10000,
    '2dViewCompatible': 0x20000,
    MultisampledRenderToSingleSampled: 0x40000,
  }),
  imageLayout: nameReader(/^IMAGE_LAYOUT_/, ImageLayout),
  imageTiling: nameReader(/^IMAGE_TILING_/, ImageTiling),
  imageType: nameReader(/^IMAGE_/, ImageType),
  imageUsage: nameReader(/^IMAGE_USAGE_/, {
    ...ImageUsage,
    FragmentShadingRateAttachment: 0x100,
    FragmentDensityMap: 0x200,
    VideoDecodeDst: 0x400,
    VideoDecodeSrc: 0x800,
    VideoDecodeDpb: 0x1000,
    VideoEncodeDst: 0x2000,
    VideoEncodeSrc: 0x4000,
    VideoEncodeDpb: 0x8000,
    AttachmentFeedbackLoop: 0x80000,
    HostTransfer: 0x400000,
  }),
  memoryProperties: nameReader(/^MEMORY_PROPERTY_/, {
    ...MemoryProperty,
    // VMA 2 writes these two without their suffix.
    DeviceCoherent: MemoryProperty.DeviceCoherentAmd,
    DeviceUncached: MemoryProperty.DeviceUncachedAmd,
  }),
  samples: nameReader(/^SAMPLE_COUNT_/, { 1: 1, 2: 2, 4: 4, 8: 8, 16: 16, 32: 32, 64: 64 }),
};
