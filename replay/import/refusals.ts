// What to say of a file that no format recognises. It is named only on evidence that nothing else would show.
import { hasTraceType } from '../trace/text/text-reader.js';
import { isGfxr } from './gfxreconstruct/gfxr.js';
import { startsWith } from './reading/chunks.js';

const recordInstead = 'Record the program with `vkledger record`.';
const radeonTrace = `This is a Radeon Memory Visualizer trace, which is not read. ${recordInstead}`;

const signatures = [
  ['PK\x03\x04', 'This is a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV.'],
  ['\x28\xb5\x2f\xfd', 'This file is compressed with zstd. Unpack it first: only gzip is read as it is.'],
  ['\xfd7zXZ', 'This file is compressed with xz. Unpack it first: only gzip is read as it is.'],
  ['7z\xbc\xaf', 'This is a 7-Zip archive. Unpack it first: only gzip is read as it is.'],
  ['\x1f\x8b', 'This file is gzipped twice. Unpack it once first.'],
  ['RDOC', `This is a RenderDoc capture, which is not read. ${recordInstead}`],
  ['MINI\x01\0\0\0', radeonTrace],
  [
    'AMD_RDF ',
    `This is a file of AMD's Radeon tools, such as the Memory Visualizer, which is not read. ${recordInstead}`,
  ],
];

/** Why a file that starts with these bytes is not read, if they tell. */
export function refusalOfBytes(head: Uint8Array): string | undefined {
  if (isGfxr(head))
    return 'This is a binary GFXReconstruct capture. Run `gfxrecon-convert` on it, and open the result.';
  return signatures.find(([signature]) => startsWith(head, signature))?.[1];
}

/** The advice for a Vulkan profile, which `vulkaninfo --json` writes too. */
export const profileAdvice =
  'This is a Vulkan profile, which tells no memory heaps or types. For a GPU on vulkan.gpuinfo.org, save ' +
  'api/v2/getreport.php?id=N from that site, with the number of its report. For your own, in place of ' +
  '`vulkaninfo --json`, save the text form: `vulkaninfo > gpu.txt`.';

/** True for a line that only a Vulkan profile has. */
export const isProfileLine = (line: string): boolean =>
  /schema\.khronos\.org\/vulkan\/profiles|"VP_\w+"\s*:\s*\{/.test(line);

/** Why a file with this line is not read, whatever the later ones hold: a page's code can look like anything. */
export function refusalOfLine(line: string): string | undefined {
  if (!line.startsWith('<title>vkledger</title>')) return undefined;
  return 'This is a page that `vkledger view` saved. Open it in a browser; the commands read the trace that it was made from.';
}

/** What a line suggests, should no format know the file. The first of these that any line shows is told. */
const clues: readonly ((line: string, number: number) => string | false)[] = [
  (line, number) =>
    /^\s*[^\s{].*\{\s*"/.test(line.slice(0, 1024)) &&
    hasTraceType(line) &&
    `Line ${number} holds a line of a vkledger trace behind other text, such as a log's timestamp. Take that text away from each line.`,
  (line) =>
    /^(Thread \d+, Frame \d+.*:$|vk[A-Z]\w+\(.*\) returns \w+.*:$)/.test(line.slice(0, 1024)) &&
    `This is a log of VK_LAYER_LUNARG_api_dump, which is not read. ${recordInstead}`,
  (line, number) => {
    const type = /^\s*\{\s*"type"\s*:\s*("[\w -]{1,40}")/.exec(line)?.[1];
    return (
      type !== undefined && `Line ${number}: ${type} is no type of event in a vkledger trace, such as "allocated".`
    );
  },
  (line) => isProfileLine(line) && `${profileAdvice} That file goes to \`--device\`, beside a trace.`,
];

/** Gathers what the lines of an unknown file suggest. */
export class Clues {
  readonly #found: (string | false)[] = [];

  add(line: string, number: number): void {
    for (const [rank, clue] of clues.entries()) this.#found[rank] ||= clue(line, number);
  }

  get refusal(): string | undefined {
    return this.#found.find((found) => found !== false);
  }
}
