import { formatBytes, GiB, MiB } from '../../src/internal.js';
import { isBinaryTrace, readBinaryTrace } from '../trace/binary/binary-reader.js';
import { bytesSource, joinBytes } from '../trace/io/byte-source.js';
import { invalidFile } from '../trace/limits.js';
import type { ByteSource, Trace } from '../trace/trace.js';
import { gfxreconstructCapture } from './gfxreconstruct/capture.js';
import { isGfxr } from './gfxreconstruct/gfxr.js';
import { amended, type TextFormat } from './importer.js';
import { lifetimeTable } from './lifetimes.js';
import { isGzip, readChunks, startsWith } from './reading/chunks.js';
import { LineReader } from './reading/lines.js';
import { textTrace, textTraceDocument } from './text-trace.js';
import { vmaDump } from './vma/dump.js';
import { vmaRecording } from './vma/recording.js';

const textFormats: readonly TextFormat[] = [
  textTraceDocument,
  textTrace,
  gfxreconstructCapture,
  vmaDump,
  vmaRecording,
  lifetimeTable,
];

/** How much other text, such as a program's log, may come before the content. */
const maxPreamble = 16 * MiB;
const maxUnpackedBytes = GiB;

const otherFiles = [
  ['PK\x03\x04', 'This is a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV.'],
  ['\x28\xb5\x2f\xfd', 'This file is compressed with zstd. Unpack it first: only gzip is read as it is.'],
  ['\xfd7zXZ', 'This file is compressed with xz. Unpack it first: only gzip is read as it is.'],
  ['7z\xbc\xaf', 'This is a 7-Zip archive. Unpack it first: only gzip is read as it is.'],
  ['\x1f\x8b', 'This file is gzipped twice. Unpack it once first.'],
  ['RDOC', 'This is a RenderDoc capture, which is not read. Record the program with `vkledger record`.'],
];
const deviceReportLine = /VULKANINFO|Vulkan Instance Version|VkPhysicalDevice\w*Properties|"(memoryHeaps|heaps)"\s*:/;

/**
 * Opens a trace of ours, or a file of any foreign format that we read, told apart by content. Closing the trace
 * closes the source, and so does a failure to open it.
 */
export function openBytes(input: Uint8Array | ByteSource): Trace {
  const source = ArrayBuffer.isView(input) ? bytesSource(input) : input;
  try {
    return openSource(source);
  } catch (error) {
    source.close();
    throw error;
  }
}

function openSource(source: ByteSource): Trace {
  const head = readChunks(source).next() ?? new Uint8Array(0);
  if (isBinaryTrace(head)) return isGzip(source) ? openUnpacked(source) : readBinaryTrace(source);
  if (isGfxr(head)) {
    throw invalidFile('This is a binary GFXReconstruct capture. Run `gfxrecon-convert` on it, and open the result.');
  }
  const other = otherFiles.find(([signature]) => startsWith(head, signature));
  if (other) throw invalidFile(other[1]);
  const open = () => new LineReader(source);
  return amended(recognise(open()).read(open), { close: () => source.close() });
}

/** The binary form is read out of order, which gzip does not allow. */
function openUnpacked(source: ByteSource): Trace {
  const reader = readChunks(source);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for (let chunk = reader.next(); chunk; chunk = reader.next()) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > maxUnpackedBytes) {
      throw invalidFile(`This gzipped trace is past the limit of ${formatBytes(maxUnpackedBytes)}. Unpack it first.`);
    }
  }
  const { damage } = reader;
  const trace = readBinaryTrace(bytesSource(joinBytes(chunks)));
  return amended(trace, { damage: () => damage, close: () => source.close() });
}

function recognise(lines: LineReader): TextFormat {
  let blank = true;
  let deviceReport = false;
  let strayType: string | undefined;
  // A line counts for at least 16 characters, so that a file of nothing but line ends is given up as quickly.
  for (let seen = 0, line = lines.next(); line !== undefined && seen < maxPreamble; line = lines.next()) {
    seen += Math.max(16, line.length);
    const text = line;
    if (text.trim() === '') continue;
    const format = textFormats.find((candidate) => candidate.recognises(text));
    if (format) return format;
    blank = false;
    deviceReport ||= deviceReportLine.test(text);
    const type = /^\s*\{\s*"type"\s*:\s*("[\w -]{1,40}")/.exec(text)?.[1];
    if (type)
      strayType ??= `Line ${lines.number}: ${type} is no type of event in a vkledger trace, such as "allocated".`;
  }
  if (deviceReport) throw invalidFile('This is a device report, not a trace. Give it as `--device`, beside a trace.');
  if (strayType) throw invalidFile(strayType);
  if (lines.damage) throw invalidFile(`Nothing could be read: ${lines.damage}.`);
  if (blank) throw invalidFile('The file is empty.');
  throw invalidFile(
    'This is not a file that vkledger reads: a trace of its own, a GFXReconstruct capture, a VMA JSON dump, ' +
      'a VMA CSV recording, or a table with the columns id, lower, upper and size.',
  );
}
