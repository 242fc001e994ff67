// What the inspector says of an allocation's request and its stack.
import { BufferUsage, type EventOf, Format, ImageUsage, MemoryProperty } from '../../../../src/index.js';
import type { ImageDescription } from '../../../../src/internal.js';
import { callNameOf, vulkanCallOf } from '../../../analysis/describe-event.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { shortFrame } from '../../../analysis/wording.js';
import { webGpuFormatOf } from '../../../record/webgpu/formats.js';
import { foldStack } from '../../../symbols/fold.js';
import type { TraceCapabilities } from '../../../trace/capabilities.js';
import { formatFrame, type Stack, type StackFrame } from '../../../trace/stack.js';
import { type Child, element, facts, note, span } from '../kit/dom.js';
import { formatExactly, formatFlags } from '../kit/format.js';

/** Only runaway recursion is deeper. */
const mostFrames = 2000;

/** A trace holds Vulkan's flags whatever its API. These are WebGPU's names for them. */
const webGpuUsages = {
  buffer: {
    COPY_SRC: BufferUsage.TransferSrc,
    COPY_DST: BufferUsage.TransferDst,
    INDEX: BufferUsage.IndexBuffer,
    VERTEX: BufferUsage.VertexBuffer,
    UNIFORM: BufferUsage.UniformBuffer,
    STORAGE: BufferUsage.StorageBuffer,
    INDIRECT: BufferUsage.IndirectBuffer,
  },
  image: {
    COPY_SRC: ImageUsage.TransferSrc,
    COPY_DST: ImageUsage.TransferDst,
    TEXTURE_BINDING: ImageUsage.Sampled,
    STORAGE_BINDING: ImageUsage.Storage,
    RENDER_ATTACHMENT: ImageUsage.ColorAttachment,
    'RENDER_ATTACHMENT (depth)': ImageUsage.DepthStencilAttachment,
  },
};

const vulkanNameOf = (format: number) => Object.entries(Format).find(([, number]) => number === format)?.[0];

function describeImage(image: ImageDescription, isWebGpu: boolean): string {
  const { extent, format, mipLevels = 1, arrayLayers = 1, samples = 1 } = image;
  const { width, height = 1, depth = 1 } = extent;
  const name = (isWebGpu ? webGpuFormatOf(format) : vulkanNameOf(format)) ?? `format ${format}`;
  const counts = Object.entries({ 'mip level': mipLevels, layer: arrayLayers, sample: samples });
  const more = counts.filter(([, count]) => count > 1).map(([noun, count]) => counted(count, noun));
  return [`${[width, height, ...(depth > 1 ? [depth] : [])].join('×')} ${name}`, ...more].join(', ');
}

function describeOptions({ options }: EventOf<'allocated'>): string {
  const parts = Object.entries(options).flatMap(([key, value]) => {
    if (value === undefined || value === false) return [];
    return value === true
      ? key
      : `${key}: ${key.endsWith('Flags') ? formatFlags(value as number, MemoryProperty) : value}`;
  });
  return parts.join(', ');
}

export function requestFacts(request: EventOf<'allocated'> | undefined, capabilities: TraceCapabilities): Child {
  if (!request) return note('The trace does not hold the call that made it.');
  const { api, options } = capabilities;
  const { size, alignment, buffer, image, memoryTypeBits, dedication } = request;
  const [isVulkan, isWebGpu] = [api === 'vulkan', api === 'webgpu'];
  const usages = isWebGpu ? webGpuUsages : { buffer: BufferUsage, image: ImageUsage };
  return facts(
    ['Call', vulkanCallOf(capabilities, request) ?? callNameOf(capabilities, request)],
    ['Size', `${formatExactly(size)}${isVulkan ? `, aligned to ${formatCount(alignment)}` : ''}`],
    [isWebGpu ? 'Texture' : 'Image', image && image.extent.width > 0 && describeImage(image, isWebGpu)],
    [
      'Usage',
      (buffer && formatFlags(buffer.usage, usages.buffer)) ?? (image && formatFlags(image.usage, usages.image)),
    ],
    ['Options', isVulkan && options && describeOptions(request)],
    ['Type bits', isVulkan && memoryTypeBits !== undefined && `0x${memoryTypeBits.toString(16)}`],
    ['Dedicated', dedication && `${dedication} by the driver`],
  );
}

function frameItem(frame: StackFrame, isOwn: boolean): HTMLElement {
  return element('li', { className: isOwn ? 'own' : 'muted', title: formatFrame(frame) }, shortFrame(frame));
}

/** Every frame, innermost first. Those of the program itself stand out. */
export function stackList(stack: Stack | undefined): Child {
  if (!stack) return span('muted', 'None was recorded.');
  const own = new Set(foldStack(stack));
  const items = stack.slice(0, mostFrames).map((frame) => frameItem(frame, own.has(frame)));
  const rest =
    stack.length > mostFrames && element('li', {}, `and ${counted(stack.length - mostFrames, 'more frame')}`);
  return element('ol', { className: 'stack code' }, ...items, rest);
}
