// What the names of allocations have in common, and how to show them.
import { type AllocationKind, BufferUsage, ImageUsage } from '../../src/index.js';

const bufferRoles: [number, string][] = [
  [BufferUsage.AccelerationStructureStorage, 'acceleration structure'],
  [BufferUsage.VertexBuffer, 'vertex'],
  [BufferUsage.IndexBuffer, 'index'],
  [BufferUsage.UniformBuffer | BufferUsage.UniformTexelBuffer, 'uniform'],
  [BufferUsage.StorageBuffer | BufferUsage.StorageTexelBuffer, 'storage'],
  [BufferUsage.IndirectBuffer, 'indirect'],
  [BufferUsage.TransferSrc | BufferUsage.TransferDst, 'transfer'],
];
const imageRoles: [number, string][] = [
  [ImageUsage.DepthStencilAttachment, 'depth'],
  [ImageUsage.ColorAttachment, 'color attachment'],
  [ImageUsage.Storage, 'storage'],
  [ImageUsage.Sampled, 'sampled'],
];

/** What an API calls an image, and an allocation that is neither that nor a buffer. */
const nounsByApi = new Map([
  ['webgpu', { image: 'texture', other: 'query set' }],
  ['webgpu-pool', { image: 'texture', other: 'range' }],
  ['pytorch', { image: 'image', other: 'tensor' }],
]);

/** Words past this many characters tell nothing that those before do not. */
const longestRead = 256;
const longestShown = 64;
const shortestPart = 3;

/** For an allocation with no name. */
export function describeUnnamed(
  { kind, resourceUsage }: { readonly kind: AllocationKind; readonly resourceUsage: number },
  api = 'vulkan',
): string {
  const { image, other } = nounsByApi.get(api) ?? { image: 'image', other: 'allocation' };
  if (kind === 'unknown' || api === 'pytorch') return api === 'pytorch' ? other : `unnamed ${other}`;
  // WebGPU asks for an attachment to copy a picture into, so that says nothing of what a texture is for.
  const isVague = api === 'webgpu' && kind !== 'buffer' && (resourceUsage & ImageUsage.Sampled) !== 0;
  const usage = isVague ? resourceUsage & ~ImageUsage.ColorAttachment : resourceUsage;
  const role = (kind === 'buffer' ? bufferRoles : imageRoles).find(([flags]) => (usage & flags) !== 0);
  return `unnamed ${role ? `${role[1]} ` : ''}${kind === 'buffer' ? 'buffer' : image}`;
}

/** Makes one name of "tile 3,4", "tile 10,2" and "tile 0x7f3a,1". A UUID or a hash is a number too. */
export function foldNumbers(name: string): string {
  return name.replace(/0x[\da-f]+|(?<![a-z\d])[\da-f]{8,}(?:-[\da-f]+)*(?![a-z\d])|\d+/gi, '#');
}

/** Makes one name of "level 3 tile 4" and "level 3 tile 5". */
export function foldLastNumber(name = ''): string {
  return name.replace(/(?<!\d)\d+(?=\D*$)/, '#');
}

/** The words of a name whose numbers are folded: of `rock_#/albedoMap.png`, rock, albedo, Map and png. */
export function wordsOf(folded: string): string[] {
  return folded.slice(0, longestRead).match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\0-\x7f]+/g) ?? [];
}

const isInWord = (character: string | undefined): boolean => /[a-z\x80-\uffff]/i.test(character ?? '');

/** Whether a name can be cut before this index without cutting a word. */
function isBoundary(name: string, index: number): boolean {
  const [before, after] = [name[index - 1], name[index]];
  return !isInWord(before) || !isInWord(after) || (/[a-z]/.test(before) && /[A-Z]/.test(after));
}

function commonStart(first: string, second: string, most = first.length): number {
  let length = 0;
  while (length < most && first[length] === second[length]) length++;
  return length;
}

/** What names have in common at both ends, with `*` for the words between: `textures/*.png`. */
export function patternOf(names: readonly string[]): string {
  const [first] = names;
  if (names.every((name) => name === first)) return first;
  let start = names.reduce((most, name) => commonStart(first, name, most), first.length);
  const shared = start;
  while (start > 0 && !names.every((name) => isBoundary(name, start))) start--;
  let end = names.reduce((most, name) => {
    let length = 0;
    while (length < most && length < name.length - start && first.at(-1 - length) === name.at(-1 - length)) length++;
    return length;
  }, first.length - start);
  while (end > 0 && !names.every((name) => isBoundary(name, name.length - end))) end--;
  // Part of a word is better than nothing, where it is too long to be chance.
  if (start + end === 0 && shared >= shortestPart) return `${first.slice(0, shared).replace(/[\ud800-\udbff]$/, '')}*`;
  return `${first.slice(0, start)}*${first.slice(first.length - end)}`;
}

/** A long name without its middle. If it would then look like one of `others`, it keeps where they differ. */
export function shortName(name: string, others: readonly string[] = []): string {
  if (name.length <= longestShown) return name;
  const [head, tail] = [longestShown / 4, longestShown / 2];
  const ends = (text: string): string => `${text.slice(0, longestShown - tail - 1)}…${text.slice(-tail)}`;
  const alike = others.filter((other) => other !== name && ends(other) === ends(name));
  if (alike.length === 0) return ends(name);
  const from = Math.max(head, Math.max(...alike.map((other) => commonStart(name, other))) - head);
  const to = Math.min(from + tail, name.length - head);
  return `${name.slice(0, head)}…${name.slice(from, to)}…${name.slice(-head)}`;
}
