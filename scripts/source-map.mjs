// Source maps for code that is pieced together from several files: a piece is marked with where it came from, and the
// marks are turned into a map at the end.
import { posix } from 'node:path';
import { addMapping, GenMapping, setSourceContent, toEncodedMap } from '@jridgewell/gen-mapping';
import { originalPositionFor, sourceContentFor, TraceMap } from '@jridgewell/trace-mapping';

/** What follows comes from this position of that file. */
export const markOf = (path, { line, column }) => `\0${line}:${column}:${path}\0`;
export const unmarked = (text) => text.replaceAll(/\0[^\0]*\0/g, '');

/** Gives the function that takes the marked text of a file, and gives its map. `maps` are those of the marks' files. */
export function sourceMapper(maps) {
  const traced = new Map([...maps].map(([path, map]) => [path, new TraceMap(map)]));
  return (path, text) => {
    const map = new GenMapping({ file: posix.basename(path) });
    const sources = new Map();
    const generated = { line: 1, column: 0 };
    for (const [index, piece] of text.split('\0').entries()) {
      if (index % 2 === 0) {
        const lines = piece.split('\n');
        generated.line += lines.length - 1;
        generated.column = (lines.length > 1 ? 0 : generated.column) + lines.at(-1).length;
        continue;
      }
      const [line, column, from] = piece.split(':');
      const { source, ...original } = originalPositionFor(traced.get(from), { line: +line, column: +column });
      if (source === null) continue;
      if (!sources.has(from)) {
        sources.set(from, posix.relative(posix.dirname(path), posix.join(posix.dirname(from), source)));
        // The text of what was inlined here is in its own file's map.
        if (from === path) setSourceContent(map, sources.get(from), sourceContentFor(traced.get(from), source));
      }
      addMapping(map, { generated, source: sources.get(from), original });
    }
    return toEncodedMap(map);
  };
}
