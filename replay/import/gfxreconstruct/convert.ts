import { spawnSync } from 'node:child_process';
import { appendFileSync, existsSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KiB, MiB, show } from '../../../src/internal.js';
import { fileSource } from '../../trace/io/file-source.js';
import { invalidFile } from '../../trace/limits.js';
import type { ByteSource, Trace } from '../../trace/trace.js';
import { amended } from '../amended.js';
import { FileInput } from '../input.js';
import { isGzip, readChunks } from '../reading/chunks.js';
import { gfxreconstructCapture } from './capture.js';
import { findCut } from './gfxr.js';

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
export function convertCapture(source: ByteSource, path: string | undefined): Trace {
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
    const cut = (inPlace ? undefined : unpack(source, input)) ?? findCutInFile(input);
    const complaint = convert(flags, input, output);
    const damage = cut ?? complaint;
    if (!existsSync(output) || statSync(output).size === 0) {
      throw invalidFile(`Nothing could be read: ${damage ?? `${converter} wrote nothing`}.`);
    }
    const converted = fileSource(output);
    text = converted;
    return amended(gfxreconstructCapture.read(new FileInput(converted, {})), { fault: () => ({ damage }), close });
  } catch (error) {
    close();
    throw error;
  }
}

function unpack(source: ByteSource, path: string): string | undefined {
  const chunks = readChunks(source);
  for (let chunk = chunks.next(); chunk; chunk = chunks.next()) appendFileSync(path, chunk);
  return chunks.damage;
}

function findCutInFile(path: string): string | undefined {
  const source = fileSource(path);
  try {
    return findCut(source);
  } finally {
    source.close();
  }
}

/** Gives what went wrong, if anything did. What was converted up to there is still of use. */
function convert(flags: string[], input: string, output: string): string | undefined {
  // Damage can send the converter into a loop. It manages many MiB a second, and gets a second for each 64 KiB.
  const timeout = Math.ceil(60_000 + (statSync(input).size / (64 * KiB)) * 1000);
  const options = { encoding: 'utf8', maxBuffer: 256 * MiB, timeout } as const;
  const { status, signal, stdout, stderr } = spawnSync(converter, [...flags, '--output', output, input], options);
  const logged = /(?:ERROR|FATAL) - (.*)/.exec(`${stdout}\n${stderr}`)?.[1];
  if (status === 0 && logged === undefined) return undefined;
  return `${converter} failed with ${logged === undefined ? (signal ?? `status ${status}`) : show(logged.trim())}`;
}
