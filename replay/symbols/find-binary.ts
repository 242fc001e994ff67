import { dirname, isAbsolute, join } from 'node:path';
import { type BinaryFacts, readBinaryFacts } from './binary-facts.js';
import { baseName } from './fold.js';
import type { SymbolFiles } from './symbol-files.js';

/** What there is for a module on this machine. */
export interface FoundBinary {
  /** The file to give to a symbolizer. */
  readonly binary?: BinaryFacts;
  readonly pdb?: BinaryFacts;
  /** What the user should know, as a sentence. */
  readonly remark?: string;
}

const richestFirst = ['lines', 'names', 'exports', 'nothing'];
const systemDebugFolder = '/usr/lib/debug';
/** Sources, objects and assets, of which a project's folder is mostly made. */
const neverBinary = /\.([chio]|cc|cpp|hpp|rs|d|obj|a|lib|rlib|rmeta|txt|md|json|js|ts|map|png|jpg|dds|ktx2?|spv)$/i;

/** A path from a trace or a binary is followed only if it is on this machine: Windows would fetch `\\host\share`. */
function isLocal(path: string): boolean {
  return isAbsolute(path) && !/^[\\/]([\\/]|\?)/.test(path);
}

/** Finds the file that holds a module's symbols. One of another build is never taken. */
export class BinaryFinder {
  private readonly facts = new Map<string, BinaryFacts | undefined>();

  constructor(private readonly files: SymbolFiles) {}

  find(module: string, buildId: string | undefined): FoundBinary {
    const name = baseName(module);
    const named = this.read([...this.placesOf(name, module), ...this.placesOf(name.replace(/\.\w+$|$/, '.pdb'), '')]);
    const debugFiles = named.flatMap((binary) => this.companionsOf(binary));
    const likely = [...named, ...debugFiles, ...this.read(this.debugPlacesOf(module, buildId))];
    let matches = likely.filter((file) => file.buildId === buildId);
    // With an id to go by, a file may have any name.
    if (buildId !== undefined && !hasLines(matches)) {
      const others = this.read(this.files.all().filter((path) => !neverBinary.test(path)));
      matches = [...matches, ...others.filter((file) => file.buildId === buildId)];
      matches.push(...matches.flatMap((file) => this.companionsOf(file)).filter((file) => file.buildId === buildId));
    }
    const found = choose(matches, name);
    if (found.binary && buildId === undefined) {
      const remark = `${name} has no build id, so nothing shows that ${found.binary.path} is the build that ran.`;
      return { ...found, remark: `${remark} Link with -Wl,--build-id.` };
    }
    if (found.remark || hasLines(matches)) return found;
    // Such as game.dbg, or game-1.4.sym.
    const isNamesake = (path: string) =>
      baseName(path).startsWith(name) && /^(\.|[-_]v?\d)/.test(baseName(path).slice(name.length));
    const stranger = [...likely, ...this.read(this.files.all().filter(isNamesake))].find(
      (file) => file.buildId !== buildId,
    );
    if (stranger === undefined) return found;
    const ids = `it has ${stranger.buildId ?? 'none'}, and the trace ${buildId ?? 'none'}`;
    return { ...found, remark: `The build id of ${stranger.path} does not match (${ids}), so it was not used.` };
  }

  /** The binaries and debug files that the user named one by one. */
  offered(): BinaryFacts[] {
    return this.read(this.files.roots);
  }

  private placesOf(name: string, recorded: string): string[] {
    return [...this.files.named(name), ...(isLocal(recorded) ? [recorded] : [])];
  }

  private debugPlacesOf(module: string, buildId = ''): string[] {
    const places = this.placesOf(`${baseName(module)}.debug`, `${module}.debug`);
    if (!/^[0-9a-f]{4,128}$/.test(buildId)) return places;
    const name = `${buildId.slice(2)}.debug`;
    return [...places, ...this.placesOf(name, join(systemDebugFolder, '.build-id', buildId.slice(0, 2), name))];
  }

  private companionsOf({ path, companion }: BinaryFacts): BinaryFacts[] {
    if (companion === undefined) return [];
    const name = baseName(companion);
    const beside = [dirname(path), join(dirname(path), '.debug'), join(systemDebugFolder, dirname(path))];
    return this.read([...this.placesOf(name, companion), ...beside.map((folder) => join(folder, name))]);
  }

  private read(paths: readonly string[]): BinaryFacts[] {
    return paths.flatMap((path) => {
      if (!this.facts.has(path)) this.facts.set(path, readBinaryFacts(path));
      return this.facts.get(path) ?? [];
    });
  }
}

function hasLines(matches: readonly BinaryFacts[]): boolean {
  const { binary, pdb } = choose(matches, '');
  return pdb !== undefined || binary?.holds === 'lines';
}

function choose(matches: readonly BinaryFacts[], name: string): FoundBinary {
  const pdb = matches.find(({ format }) => format === 'pdb');
  const [binary] = matches
    .filter(({ format }) => format !== 'pdb')
    .sort((a, b) => richestFirst.indexOf(a.holds) - richestFirst.indexOf(b.holds));
  if (binary === undefined) {
    return pdb ? { remark: `${pdb.path} is read only together with ${name}. Put that under --symbols too.` } : {};
  }
  // A symbolizer would take any PDB of the right name, so it never sees a binary whose own is missing.
  if (binary.format === 'pe' && binary.companion !== undefined) return pdb ? { binary, pdb } : {};
  return binary.holds === 'nothing' ? {} : { binary };
}
