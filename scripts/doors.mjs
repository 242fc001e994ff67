// The source enters src/ by two doors, which only pass names on. The built code imports each name from the module that
// declares it: the inliner then sees the function, and a bundle's first chunk does not hold the whole core.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { parse } from 'acorn';

const doors = ['dist/src/index.js', 'dist/src/internal.js'];

/** By exported name, the module that declares it and its name there. */
function declarersOf(path) {
  const { body } = parse(readFileSync(path, 'utf8'), { ecmaVersion: 'latest', sourceType: 'module' });
  const entries = body.flatMap(({ type, source, specifiers, declaration }) => {
    const from = source ? posix.join(posix.dirname(path), source.value) : path;
    if (type === 'ExportAllDeclaration') return [...declarersOf(from)];
    if (type !== 'ExportNamedDeclaration') return [];
    const ids = declaration?.declarations?.map(({ id }) => id) ?? (declaration ? [declaration.id] : []);
    return [
      ...ids.map(({ name }) => [name, { from, name }]),
      ...specifiers.map(({ local, exported }) => [exported.name, { from, name: source ? local.name : exported.name }]),
    ];
  });
  return new Map(entries);
}

/** Gives the function that rewrites one of tsc's files. tsc puts an import on one line, and it stays on that line. */
export function doorBypasser() {
  const tables = new Map(doors.map((door) => [door, declarersOf(door)]));
  return (path, code) =>
    code.replaceAll(/^import \{ (.*?),? \} from '(\..*)';$/gm, (line, names, specifier) => {
      const table = tables.get(posix.join(posix.dirname(path), specifier));
      if (!table) return line;
      const imports = names.split(', ').map((each) => {
        const [imported, local = imported] = each.split(' as ');
        const { from, name } = table.get(imported) ?? {
          from: posix.join(posix.dirname(path), specifier),
          name: imported,
        };
        return `import { ${name} as ${local} } from './${posix.relative(posix.dirname(path), from)}';`;
      });
      return imports
        .join(' ')
        .replaceAll("'./../", "'../")
        .replaceAll(/\{ (\w+) as \1 \}/g, '{ $1 }');
    });
}
