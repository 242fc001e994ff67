import { spawnSync } from 'node:child_process';
import { appendFileSync, existsSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KiB, MiB, show } from '../../../src/internal.js';
import { fileSource } from '../../trace/io/file-source.js';
import { invalidFile } from '../../trace/limits.js';
import type { ByteSource, Trace } from '../../trace/trace.js';
import { amended, type EarlyEnd } from '../amended.js';
import { FileInput } from '../input.js';
import { isGzip, readChunks } from '../reading/chunks.js';
import { readCapture } from './capture.js';
import { type GfxrFacts, inspectGfxr } from './gfxr.js';

const converter = 'gfxrecon-convert';

/** Where GFXReconstruct comes from. */
export const converterAdvice =
  'Install GFXReconstruct: it is the package gfxreconstruct on Debian and Ubuntu, and part of the Vulkan SDK.';

/** The converter's flags for JSON Lines, which 0.9 writes unasked. Undefined if there is no converter. */
export function findConverterFlags(): string[] | undefined {
  const help = spawnSync(converter, ['--help'], { encoding: 'utf8', timeout: 30_000 });
  if (help.error) return undefined;
  return `${help.stdout}${help.stderr}`.includes('--format') ? ['--format', 'jsonl'] : [];
}

/** Opens a binary capture through `gfxrecon-convert`. `path` is where the source's bytes lie, if they are in a file. */
export function convertCapture(source: ByteSource, path: string | undefined, gpu: number | undefined): Trace {
  const flags = findConverterFlags();
  if (!flags)
    throw invalidFile(`A .gfxr capture is read through ${converter}, which is not on the PATH. ${converterAdvice}`);
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-'));
  let text: ByteSource | undefined;
  const close = () => {
    process.off('exit', close);
    text?.close();
    text = undefined;
    rmSync(folder, { recursive: true, force: true });
  };
  process.on('exit', close);
  try {
    const inPlace = path !== undefined && !isGzip(source);
    const input = inPlace ? realpathSync(path) : join(folder, 'capture.gfxr');
    const output = join(folder, 'capture.jsonl');
    const packing = inPlace ? {} : unpack(source, input);
    const { end, gpuCommands } = inspectFile(input);
    const { complaint, notes } = convert(flags, input, output);
    const damage = packing.damage ?? end.damage ?? complaint;
    const damaged = packing.damaged || end.damaged || (damage !== undefined && damage === complaint);
    if (!existsSync(output) || statSync(output).size === 0) {
      throw invalidFile(`Nothing could be read: ${damage ?? `${converter} wrote nothing`}.`);
    }
    const converted = fileSource(output);
    text = converted;
    return amended(readCapture(new FileInput(converted, { gpu }), gpuCommands), {
      fault: () => ({ damage, damaged }),
      notes: () => notes,
      close,
    });
  } catch (error) {
    close();
    throw error;
  }
}

function unpack(source: ByteSource, path: string): EarlyEnd {
  const chunks = readChunks(source);
  for (let chunk = chunks.next(); chunk; chunk = chunks.next()) appendFileSync(path, chunk);
  return { damage: chunks.damage, damaged: chunks.damaged };
}

function inspectFile(path: string): GfxrFacts {
  const source = fileSource(path);
  try {
    return inspectGfxr(source);
  } finally {
    source.close();
  }
}

/** A converter logs this error for a struct that is newer than itself, and goes on with the next call. */
const unknownStruct = /Failed to decode pNext value with unrecognized/;

/** Gives what went wrong, if anything did. What was converted up to there is still of use. */
function convert(flags: string[], input: string, output: string): { complaint?: string; notes: string[] } {
  // Damage can send the converter into a loop. It manages many MiB a second, and gets a second for each 64 KiB.
  const timeout = Math.ceil(60_000 + (statSync(input).size / (64 * KiB)) * 1000);
  const options = { encoding: 'utf8', maxBuffer: 256 * MiB, timeout } as const;
  const { status, signal, stdout, stderr } = spawnSync(converter, [...flags, '--output', output, input], options);
  const errors = Array.from(`${stdout}\n${stderr}`.matchAll(/(?:ERROR|FATAL) - (.*)/g), ([, text]) => text.trim());
  const unknown = errors.filter((text) => unknownStruct.test(text)).length;
  const notes =
    unknown === 0
      ? []
      : [`Structs too new for this ${converter}, whose calls may be misread: ${unknown}. A newer one knows them.`];
  const logged = errors.find((text) => !unknownStruct.test(text));
  if (status === 0 && logged === undefined) return { notes };
  return {
    complaint: `${converter} failed with ${logged === undefined ? (signal ?? `status ${status}`) : show(logged)}`,
    notes,
  };
}
