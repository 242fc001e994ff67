// Runs llvm-symbolizer or addr2line.
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, isAbsolute, join, normalize } from 'node:path';
import { MiB } from '../../src/internal.js';
import type { StackFrame } from '../trace/stack.js';
import type { BinaryFacts } from './binary-facts.js';
import { baseName } from './fold.js';

/** A program that turns addresses into functions and lines. */
export interface Symbolizer {
  readonly path: string;
  readonly isLlvm: boolean;
}

const timeoutMilliseconds = 600_000;

/** What an optimiser adds to the name of a function's copy or part: `.isra.0`, ` (.cold)` or ` [clone .cold]`. */
const copySuffix = /( \(| \[clone )?\.(isra|constprop|part|cold|lto_priv|llvm)\b[.\w]*([)\]]|$)/g;

/** The best on the PATH. Debian gives LLVM's tools a version in their names. */
export function findSymbolizer(): Symbolizer | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
  const programs = folders.flatMap((folder) => entriesOf(folder).map((name) => ({ folder, name })));
  for (const pattern of [/^llvm-symbolizer(\.exe)?$/, /^llvm-symbolizer-\d+$/, /^addr2line(\.exe)?$/]) {
    const found = programs.find(({ name }) => pattern.test(name));
    if (found) return { path: join(found.folder, found.name), isLlvm: found.name.startsWith('llvm') };
  }
  return undefined;
}

function entriesOf(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** For each return address, the calls that it is in: those that were inlined first. Throws if the tool fails. */
export function symbolize(
  tool: Symbolizer,
  { binary, pdb }: { readonly binary: BinaryFacts; readonly pdb?: BinaryFacts },
  offsets: readonly number[],
): StackFrame[][] {
  // A return address may be on the next line already. The byte before it is the call's.
  const input = offsets.map((offset) => `0x${((binary.imageBase ?? 0n) + BigInt(offset - 1)).toString(16)}\n`).join('');
  const answers = parse(pdb ? withPdb(binary, pdb, (path) => run(tool, path, input)) : run(tool, binary.path, input));
  if (answers.length !== offsets.length)
    throw new Error(`it answered for ${answers.length} of ${offsets.length} addresses`);
  return answers;
}

/** llvm-symbolizer looks beside the binary first, for the name that the binary gives. */
function withPdb(binary: BinaryFacts, pdb: BinaryFacts, use: (path: string) => string): string {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-symbols-'));
  // Windows lets few users make links.
  const place = process.platform === 'win32' ? copyFileSync : symlinkSync;
  try {
    place(binary.path, join(folder, 'module.bin'));
    place(pdb.path, join(folder, baseName(binary.companion ?? '')));
    return use(join(folder, 'module.bin'));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function run(tool: Symbolizer, path: string, input: string): string {
  const style = tool.isLlvm ? ['--output-style=GNU', `--obj=${path}`] : [`--exe=${path}`];
  const { error, status, signal, stdout, stderr } = spawnSync(tool.path, ['-a', '-f', '-i', '-C', ...style], {
    input,
    encoding: 'utf8',
    maxBuffer: 500 * MiB,
    timeout: timeoutMilliseconds,
    // Without these, neither tool asks a debuginfod server.
    env: { ...process.env, DEBUGINFOD_URLS: undefined, LLVM_SYMBOLIZER_OPTS: undefined },
  });
  if (status === 0) return stdout;
  throw new Error(stderr?.trim().split('\n')[0] || error?.message || `it ended with ${signal ?? `status ${status}`}`);
}

/** Each address is echoed, and followed by two lines for each call: its function, and its `file:line`. */
function parse(output: string): StackFrame[][] {
  const answers: StackFrame[][] = [];
  const lines = output.trimEnd().split(/\r?\n/);
  for (let index = 0; index < lines.length; index++) {
    const name = lines[index];
    if (/^0x[0-9a-f]+$/.test(name)) {
      answers.push([]);
      continue;
    }
    const [, file = '??', line] = /^(.*):(\d+|\?)(?: \(discriminator \d+\))?$/.exec(lines[++index] ?? '') ?? [];
    const hasFile = file !== '??' && file !== '';
    if (name === '??' && !hasFile) continue;
    answers.at(-1)?.push({
      ...(name !== '??' && { function: name.replace(copySuffix, '') }),
      ...(hasFile && { file: isAbsolute(file) ? normalize(file) : file }),
      ...(hasFile && Number(line) > 0 && { line: Number(line) }),
    });
  }
  return answers;
}
