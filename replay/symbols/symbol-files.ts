import { readdirSync, realpathSync, type Stats, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { AllocatorError } from '../../src/index.js';
import { baseName } from './fold.js';

const maxEntries = 500_000;

/** Undefined where there is nothing, or it cannot be reached. */
export function statusOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** The files that the user offers with `--symbols`. Folders are walked once, when first needed. */
export class SymbolFiles {
  readonly roots: readonly string[];
  private listed: Map<string, string[]> | undefined;

  constructor(paths: readonly string[]) {
    const missing = paths.find((path) => statusOf(path) === undefined);
    if (missing !== undefined) {
      throw new AllocatorError('INVALID_ARGUMENT', `Cannot look for symbols in ${missing}: there is no such path.`);
    }
    this.roots = paths.map((path) => resolve(path));
  }

  all(): string[] {
    return [...this.byName().values()].flat();
  }

  /** Case is ignored, as Windows does. */
  named(name: string): readonly string[] {
    return this.byName().get(name.toLowerCase()) ?? [];
  }

  private byName(): Map<string, string[]> {
    if (this.listed !== undefined) return this.listed;
    const listed = new Map<string, string[]>();
    const walked = new Set<string>();
    const paths = new Set(this.roots);
    for (const path of paths) {
      const status = statusOf(path);
      if (status?.isFile()) {
        const name = baseName(path).toLowerCase();
        if (!listed.get(name)?.push(path)) listed.set(name, [path]);
      } else if (status?.isDirectory()) {
        for (const name of unseenEntries(path, walked)) paths.add(join(path, name));
      }
      if (paths.size > maxEntries) {
        const message = `The symbol paths hold more than 500,000 files. Give the build's own folder.`;
        throw new AllocatorError('INVALID_ARGUMENT', message);
      }
    }
    this.listed = listed;
    return listed;
  }
}

function unseenEntries(folder: string, walked: Set<string>): string[] {
  try {
    const real = realpathSync(folder);
    if (walked.has(real)) return [];
    walked.add(real);
    return readdirSync(folder).filter((name) => name !== '.git' && name !== 'node_modules');
  } catch {
    return [];
  }
}
