// A trace describes a texture as Vulkan would, and each of WebGPU's formats has its equal there.

const integers = ['uint', 'sint'];
const variants = (layouts: string, ...kinds: string[]): string[] =>
  layouts.split(' ').flatMap((layout) => kinds.map((kind) => (kind ? layout + kind : '')));
const withSrgb = (layouts: string): string[] => variants(layouts, 'unorm', 'unorm-srgb');
const astcBlocks = '4x4 5x4 5x5 6x5 6x6 8x5 8x6 8x8 10x5 10x6 10x8 10x10 12x10 12x12';

/** Runs of consecutive `VkFormat` values, each under its first. An empty name is one that WebGPU lacks. */
const runs = (): Record<number, string[]> => ({
  9: variants('r8 rg8', 'unorm', 'snorm', '', '', ...integers, ''),
  37: [...variants('rgba8', 'unorm', 'snorm', '', '', ...integers, 'unorm-srgb'), 'bgra8unorm'],
  50: ['bgra8unorm-srgb'],
  64: variants('rgb10a2', 'unorm', '', '', '', 'uint'),
  70: variants('r16 rg16', 'unorm', 'snorm', '', '', ...integers, 'float'),
  91: variants('rgba16', 'unorm', 'snorm', '', '', ...integers, 'float'),
  98: variants('r32 rg32', ...integers, 'float'),
  107: variants('rgba32', ...integers, 'float'),
  122: ['rg11b10ufloat', 'rgb9e5ufloat', 'depth16unorm', 'depth24plus', 'depth32float', 'stencil8'],
  129: ['depth24plus-stencil8', 'depth32float-stencil8'],
  133: [
    ...withSrgb('bc1-rgba- bc2-rgba- bc3-rgba-'),
    ...variants('bc4-r- bc5-rg-', 'unorm', 'snorm'),
    ...variants('bc6h-rgb-', 'ufloat', 'float'),
    ...withSrgb('bc7-rgba- etc2-rgb8 etc2-rgb8a1 etc2-rgba8'),
    ...variants('eac-r11 eac-rg11', 'unorm', 'snorm'),
    ...withSrgb(astcBlocks.replace(/\S+/g, 'astc-$&-')),
  ],
});

let formats: Map<string, number> | undefined;

function formatTable(): Map<string, number> {
  formats ??= new Map(
    Object.entries(runs())
      .flatMap(([first, names]) => names.map((name, index): [string, number] => [name, Number(first) + index]))
      .filter(([name]) => name !== ''),
  );
  return formats;
}

/** The `VkFormat` of a `GPUTextureFormat`, or 0 for one that the specification does not have. */
export function vulkanFormatOf(format: string): number {
  return formatTable().get(format) ?? 0;
}

/** The `GPUTextureFormat` that a WebGPU trace means by a `VkFormat`. */
export function webGpuFormatOf(format: number): string | undefined {
  return [...formatTable()].find(([, number]) => number === format)?.[0];
}
