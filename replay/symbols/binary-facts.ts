// Reads just enough of an ELF, PE or PDB file to tell which build it is of, and whether it holds symbols.
import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { MiB } from '../../src/internal.js';
import { readAt } from '../trace/io/files.js';

/** What a program, library or debug file says of itself. */
export interface BinaryFacts {
  readonly path: string;
  readonly format: 'elf' | 'pe' | 'pdb';
  /** As in a stack frame. For PE and PDB it is the debug id: the 16 bytes of the GUID and the 4 of the age. */
  readonly buildId?: string;
  /** The best that it can give: lines, the names of all functions, or only those of exported ones. */
  readonly holds: 'lines' | 'names' | 'exports' | 'nothing';
  /** Where its debug file or PDB was when it was built. */
  readonly companion?: string;
  /** What a PE file's offsets are counted from. */
  readonly imageBase?: bigint;
}

type Read = (offset: number, length: number) => Buffer;
type Facts = Omit<BinaryFacts, 'path'>;

const maxTableBytes = 16 * MiB;

/** Undefined for anything but a regular file of one of these formats. */
export function readBinaryFacts(path: string): BinaryFacts | undefined {
  let descriptor: number | undefined;
  try {
    // Merely opening a device can have effects, and a pipe would block.
    if (!statSync(path).isFile()) return undefined;
    const file = openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    descriptor = file;
    const { size } = fstatSync(file);
    const read: Read = (offset, length) => {
      const bytes = readAt(file, offset, Math.max(0, Math.min(length, maxTableBytes, size - offset)));
      return Buffer.from(bytes.buffer, 0, bytes.length);
    };
    const magic = read(0, 24).toString('latin1');
    if (magic.startsWith('\x7fELF')) return { path, ...elfFacts(read) };
    if (magic.startsWith('MZ')) return { path, ...peFacts(read) };
    return magic === 'Microsoft C/C++ MSF 7.00' ? { path, ...pdbFacts(read) } : undefined;
  } catch {
    // Unreadable, or its tables point outside it: either way it gives no symbols.
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function textAt(bytes: Buffer, start: number): string {
  const end = bytes.indexOf(0, start);
  return bytes.toString('utf8', start, Math.min(start + 4096, end < 0 ? bytes.length : end));
}

/** Little-endian only, as is every system with Vulkan. */
function elfFacts(read: Read): Facts {
  const head = read(0, 64);
  const wide = head[4] === 2;
  const address = (bytes: Buffer, at: number) => (wide ? Number(bytes.readBigUInt64LE(at)) : bytes.readUInt32LE(at));
  const [entryBytes, count, namesIndex] = [0, 2, 4].map((at) => head.readUInt16LE((wide ? 58 : 46) + at));
  const table = read(address(head, wide ? 40 : 32), entryBytes * count);
  const contents = (index: number) => {
    const at = index * entryBytes + (wide ? 24 : 16);
    return read(address(table, at), address(table, at + (wide ? 8 : 4)));
  };
  const names = contents(namesIndex);
  const sections = new Map<string, number>();
  const noBits = 8;
  for (let index = 0; index < count; index++) {
    if (table.readUInt32LE(index * entryBytes + 4) === noBits) continue;
    sections.set(textAt(names, table.readUInt32LE(index * entryBytes)), index);
  }
  const [note, link] = ['.note.gnu.build-id', '.gnu_debuglink'].map((name) => {
    const index = sections.get(name);
    return index === undefined ? undefined : contents(index);
  });
  const hasLines = sections.has('.debug_line') || sections.has('.zdebug_line');
  return {
    format: 'elf',
    buildId: note?.toString('hex', 16, 16 + note.readUInt32LE(4)),
    holds: hasLines ? 'lines' : sections.has('.symtab') ? 'names' : sections.has('.dynsym') ? 'exports' : 'nothing',
    companion: link && textAt(link, 0),
  };
}

function peFacts(read: Read): Facts {
  const start = read(60, 4).readUInt32LE(0);
  const head = read(start, 264);
  const wide = head.readUInt16LE(24) === 0x20b;
  const table = read(start + 24 + head.readUInt16LE(20), 40 * head.readUInt16LE(6));
  const symbolCount = head.readUInt32LE(16);
  const longNames = head.readUInt32LE(12) + 18 * symbolCount;
  const debugAddress = head.readUInt32LE(wide ? 184 : 168);
  let [hasLines, debugEntries] = [false, read(0, 0)];
  for (let at = 0; at < table.length; at += 40) {
    const name = textAt(table.subarray(at, at + 8), 0);
    hasLines ||= /^\/\d+$/.test(name) && textAt(read(longNames + Number(name.slice(1)), 16), 0) === '.debug_line';
    const within = debugAddress - table.readUInt32LE(at + 12);
    if (within >= 0 && within < table.readUInt32LE(at + 16)) {
      debugEntries = read(table.readUInt32LE(at + 20) + within, Math.min(head.readUInt32LE(wide ? 188 : 172), 28 * 64));
    }
  }
  const codeView = 2;
  let record: Buffer | undefined;
  for (let at = 0; at + 28 <= debugEntries.length; at += 28) {
    if (debugEntries.readUInt32LE(at + 12) !== codeView) continue;
    const data = read(debugEntries.readUInt32LE(at + 24), debugEntries.readUInt32LE(at + 16));
    if (data.toString('latin1', 0, 4) === 'RSDS') record ??= data;
  }
  return {
    format: 'pe',
    buildId: record?.toString('hex', 4, 24),
    holds: hasLines ? 'lines' : symbolCount > 0 ? 'names' : 'nothing',
    companion: (record && textAt(record, 24)) || undefined,
    imageBase: wide ? head.readBigUInt64LE(48) : BigInt(head.readUInt32LE(52)),
  };
}

function pdbFacts(read: Read): Facts {
  const head = read(0, 56);
  const blockBytes = head.readUInt32LE(32);
  const word = (offset: number) => read(offset, 4).readUInt32LE(0);
  // The directory is itself in blocks: the number of streams, the size of each, and then the blocks of each.
  const directory = (index: number) => {
    const block = word(head.readUInt32LE(52) * blockBytes + 4 * Math.floor((4 * index) / blockBytes));
    return word(block * blockBytes + ((4 * index) % blockBytes));
  };
  const startOf = (stream: number) => {
    let index = 1 + directory(0);
    for (let before = 0; before < stream; before++)
      index += Math.ceil(Math.max(0, directory(1 + before) | 0) / blockBytes);
    return directory(index) * blockBytes;
  };
  // The age in stream 1 goes up whenever a tool edits the file. That in stream 3 stays the program's.
  const buildId = read(startOf(1) + 12, 16).toString('hex') + read(startOf(3) + 8, 4).toString('hex');
  return { format: 'pdb', buildId, holds: 'lines' };
}
