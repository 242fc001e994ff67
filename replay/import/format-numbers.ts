/** `VkFormat` values by name, without `VK_FORMAT_`. Vulkan numbers each family in a regular order. */

function each(layouts: readonly string[], encodings: readonly string[], suffix = ''): string[] {
  return layouts.flatMap((layout) => encodings.map((encoding) => `${layout}_${encoding}${suffix}`));
}

function words(text: string): string[] {
  return text.split(' ');
}

const integers = words('UNORM SNORM USCALED SSCALED UINT SINT');
const colour = words('UNORM SRGB');
const signs = words('UNORM SNORM');
const astc = words('4x4 5x4 5x5 6x5 6x6 8x5 8x6 8x8 10x5 10x6 10x8 10x10 12x10 12x12').map((size) => `ASTC_${size}`);
const channels = (bits: number | string) => ['R', 'RG', 'RGB', 'RGBA'].map((set) => set.replace(/./g, `$&${bits}`));

const core = [
  'UNDEFINED',
  'R4G4_UNORM_PACK8',
  ...each(words('R4G4B4A4 B4G4R4A4 R5G6B5 B5G6R5 R5G5B5A1 B5G5R5A1 A1R5G5B5'), ['UNORM'], '_PACK16'),
  ...each(words('R8 R8G8 R8G8B8 B8G8R8 R8G8B8A8 B8G8R8A8'), [...integers, 'SRGB']),
  ...each(['A8B8G8R8'], [...integers, 'SRGB'], '_PACK32'),
  ...each(words('A2R10G10B10 A2B10G10R10'), integers, '_PACK32'),
  ...each(channels(16), [...integers, 'SFLOAT']),
  ...each([...channels(32), ...channels(64)], words('UINT SINT SFLOAT')),
  ...each(words('B10G11R11 E5B9G9R9'), ['UFLOAT'], '_PACK32'),
  ...words('D16_UNORM X8_D24_UNORM_PACK32 D32_SFLOAT S8_UINT D16_UNORM_S8_UINT D24_UNORM_S8_UINT D32_SFLOAT_S8_UINT'),
  ...each(words('BC1_RGB BC1_RGBA BC2 BC3'), colour, '_BLOCK'),
  ...each(words('BC4 BC5'), signs, '_BLOCK'),
  ...each(['BC6H'], words('UFLOAT SFLOAT'), '_BLOCK'),
  ...each(words('BC7 ETC2_R8G8B8 ETC2_R8G8B8A1 ETC2_R8G8B8A8'), colour, '_BLOCK'),
  ...each(words('EAC_R11 EAC_R11G11'), signs, '_BLOCK'),
  ...each(astc, colour, '_BLOCK'),
];

// In these, # stands for a channel's width. The packed widths 10X6 and 12X4 also end in their count of words.
const subsampled = words(
  'G#B#G#R#_422 B#G#R#G#_422 G#_B#_R#_3PLANE_420 G#_B#R#_2PLANE_420 G#_B#_R#_3PLANE_422 G#_B#R#_2PLANE_422 G#_B#_R#_3PLANE_444',
);

function ycbcr(layouts: readonly string[], width: string): string[] {
  return layouts.map((layout) => {
    const count = layout.split('#').length - 1;
    const pack = width.includes('X') ? `_${count > 1 ? count : ''}PACK16` : '';
    return `${layout.replaceAll('#', width)}_UNORM${pack}`;
  });
}

const widths = words('8 10X6 12X4 16');
const unpacked = words('R# R#G# R#G#B#A#');
const pvrtc = words('PVRTC1_2BPP PVRTC1_4BPP PVRTC2_2BPP PVRTC2_4BPP');

const families: [number, string[]][] = [
  [0, core],
  [1000054000, colour.flatMap((encoding) => each(pvrtc, [encoding], '_BLOCK'))],
  [1000066000, each(astc, ['SFLOAT'], '_BLOCK')],
  [1000156000, widths.flatMap((width) => ycbcr([...(width.includes('X') ? unpacked : []), ...subsampled], width))],
  [1000330000, widths.flatMap((width) => ycbcr(['G#_B#R#_2PLANE_444'], width))],
  [1000340000, words('A4R4G4B4_UNORM_PACK16 A4B4G4R4_UNORM_PACK16')],
  [1000464000, ['R16G16_S10_5']],
  [1000464000, ['R16G16_SFIXED5']],
  [1000470000, words('A1B5G5R5_UNORM_PACK16 A8_UNORM')],
];

/** The formats that captures name, without their vendor's suffix. */
export const formatNumbers: Readonly<Record<string, number>> = Object.fromEntries(
  families.flatMap(([first, names]) => names.map((name, index) => [name, first + index])),
);
