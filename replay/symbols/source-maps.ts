import { readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { unescape as decodePercents } from 'node:querystring';
import { AnyMap, originalPositionFor, sourceContentFor, type TraceMap } from '@jridgewell/trace-mapping';
import { messageOf } from '../trace/limits.js';
import type { Stack, StackFrame } from '../trace/stack.js';
import { baseName, isFolded } from './fold.js';
import { type SymbolFiles, statusOf } from './symbol-files.js';

/** A frame in its source, and the name of what it calls there. */
interface Mapped {
  readonly frame: StackFrame;
  readonly callee?: string;
  readonly sourceText?: string;
}

const minifiedName = /^(new )?[\w$]{1,3}$/;
const minifiedClass = /^([\w$]{1,3})\.(?=.)/;
/** No browser runs these as they are written. */
const compiledWhenServed = /^https?:[^?#]*\.([cm]?tsx?|jsx|vue|svelte)([?#]|$)/;
/** What webpack calls a module that it runs by `eval`. A script of the same name is the whole bundle. */
const evaluatedByWebpack = /^webpack(-internal:|:.*\?)/;
/** Only a minifier makes a line this long. */
const minifiedColumn = 1000;
const textOf = (path: string): string => new TextDecoder().decode(readFileSync(path));
const partsOf = (path: string): string[] => path.split(/[\\/]/).reverse();

/** Takes the frames of bundles back to their sources, by the maps among the user's symbol files. */
export class SourceMaps {
  private readonly maps = new Map<string, TraceMap | undefined>();

  constructor(
    private readonly files: SymbolFiles,
    private readonly note: (text: string) => void,
  ) {}

  resolve(stack: Stack): Stack {
    const mapped = stack.map((frame) => this.locate(frame));
    return mapped.map(({ frame, sourceText }, index) => {
      if (frame === stack[index]) return frame;
      const { function: given = '' } = frame;
      // A map has no names for functions, but the caller's place has the name by which it called this one.
      const name = mapped[index + 1]?.callee;
      if (name && minifiedName.test(given) && sourceText?.includes(name) !== false) return { ...frame, function: name };
      const [prefix, owner] = minifiedClass.exec(given) ?? [];
      const isMadeUp = prefix && sourceText?.includes(`class ${owner}`) === false;
      return isMadeUp ? { ...frame, function: given.slice(prefix.length) } : frame;
    });
  }

  private locate(frame: StackFrame): Mapped {
    const { file, line, column, module } = frame;
    if (!file || !line || !column || module !== undefined || file.startsWith('node:')) return { frame };
    // A script has no build id, so a map that merely lies beside it may be of a later build.
    const mayLook = this.files.roots.length > 0 && !evaluatedByWebpack.test(file);
    if (mayLook && !this.maps.has(file)) this.maps.set(file, this.load(file, !isFolded(frame)));
    const map = this.maps.get(file);
    if (!map && !isFolded(frame)) this.warn(file, !mayLook && column > minifiedColumn);
    const place = map && originalPositionFor(map, { line, column: column - 1 });
    if (!map || !place?.source) return { frame };
    return {
      frame: { ...frame, file: place.source, line: place.line, column: place.column + 1, module: file },
      callee: place.name ?? undefined,
      sourceText: sourceContentFor(map, place.source) ?? undefined,
    };
  }

  /** Tells of lines that a reader would take for those of the source. */
  private warn(url: string, isMinified: boolean): void {
    if (evaluatedByWebpack.test(url)) {
      const remedy = "Record a build with devtool: 'source-map', and give --symbols its folder.";
      this.note(`Webpack ran this program's modules by eval, so their lines are not those of the source. ${remedy}`);
    } else if (compiledWhenServed.test(url)) {
      const remedy = 'Record a build with source maps, or save the scripts as served, and give --symbols that folder.';
      this.note(
        `A development server compiled this program's scripts, so their lines may not be those of the source. ${remedy}`,
      );
    } else if (isMinified) {
      this.note(`${url} is minified. Give --symbols the folder that has its source map.`);
    }
  }

  private load(url: string, isProgram: boolean): TraceMap | undefined {
    const script = decodePercents(url.replace(/[?#].*/s, ''));
    const name = baseName(script);
    const paths = this.closest(script);
    if (paths.length > 1) this.note(`${paths[0]} and ${paths[1]} both fit ${url}. Give --symbols the right one.`);
    try {
      const map = paths.length === 1 ? readMap(paths[0]) : paths.length === 0 ? this.namedOutright(name) : undefined;
      if (!map && isProgram && paths.length < 2 && !compiledWhenServed.test(url))
        this.note(`No source map was found for ${url}.`);
      // A map decodes its mappings when first asked, and that can fail.
      if (map) originalPositionFor(map, { line: 1, column: 0 });
      return map?.resolvedSources.includes(script) ? undefined : map;
    } catch (error) {
      this.note(`The source map of ${paths[0] ?? name} cannot be read: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** The maps, or else the scripts, of that name whose folders are most like those in the URL. */
  private closest(script: string): string[] {
    const wanted = partsOf(script);
    const maps = this.files.named(`${wanted[0]}.map`);
    const paths = maps.length > 0 ? maps : this.files.named(wanted[0]).filter((path) => mapUrlIn(path) !== undefined);
    const likeness = (path: string) => partsOf(path).findIndex((part, index) => index > 0 && part !== wanted[index]);
    const best = Math.max(...paths.map(likeness));
    return paths.filter((path) => likeness(path) === best);
  }

  /** A map that the user gave as a file may have any name, if it says that it is of this script. */
  private namedOutright(name: string): TraceMap | undefined {
    const given = this.files.roots.filter((path) => /\.(map|json)$/i.test(path) && statusOf(path)?.isFile());
    return given.map(readMap).find((map) => map?.file && baseName(map.file) === name);
  }
}

/** The comment ends its line, unlike those in the strings that a bundle gives to `eval`. */
function mapUrlIn(script: string): string | undefined {
  const text = textOf(script);
  const start = text.lastIndexOf('# sourceMappingURL=');
  return start < 0 ? undefined : /^[^=]*=(\S+)[ \t*/]*(\r|\n|$)/.exec(text.slice(start))?.[1];
}

/** A map, or the one that a script holds or names. A URL with a host is never followed. */
function readMap(path: string): TraceMap | undefined {
  if (/\.(map|json)$/i.test(path)) return parseMap(textOf(path), path);
  const url = mapUrlIn(path) ?? '';
  const [head, encoding] = /^data:[^,]*?(;base64)?,/.exec(url) ?? [];
  if (head !== undefined) {
    const data = url.slice(head.length);
    return parseMap(encoding ? Buffer.from(data, 'base64').toString() : decodePercents(data), path);
  }
  const beside = join(dirname(path), decodePercents(url.replace(/[?#].*/, '')));
  return statusOf(beside)?.isFile() ? parseMap(textOf(beside), beside) : undefined;
}

function parseMap(text: string, path: string): TraceMap {
  // The format lets a server put a line before the JSON, so that it cannot be run as a script.
  return new AnyMap(text.replace(/^\)\]\}'.*/, ''), path.replaceAll(sep, '/'));
}
