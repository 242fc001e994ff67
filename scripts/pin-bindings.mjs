// V8 reads an imported or exported binding through a cell at each use, and folds a private constant into the code.
// The core is many small functions in many modules, so giving each binding a private twin makes a call about an
// eighth quicker. That is sound here because no export is ever reassigned and the linter forbids import cycles.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

const folders = ['dist/src', 'dist/src/events', 'dist/src/reducers', 'dist/src/policy', 'dist/src/shell'];

/** Takes tsc's output, which has one statement to a line, and keeps its line numbers. */
function pin(code) {
  const exported = [];
  const pinned = code
    .replace(/^import \{ ((?:\w+, )*\w+),? \} from ('\..*');$/gm, (_, list, specifier) => {
      const names = list.split(', ');
      const imports = names.map((name) => `${name} as ${name}$in`).join(', ');
      return `import { ${imports} } from ${specifier}; const ${names.map((name) => `${name} = ${name}$in`).join(', ')};`;
    })
    .replace(/^export ((?:function|const) (\w+))/gm, (_, declaration, name) => {
      exported.push(`const ${name}$out = ${name}; export { ${name}$out as ${name} };\n`);
      return declaration;
    });
  return pinned + exported.join('');
}

export function pinBindings() {
  for (const folder of folders) {
    for (const file of readdirSync(folder).filter((name) => name.endsWith('.js'))) {
      writeFileSync(`${folder}/${file}`, pin(readFileSync(`${folder}/${file}`, 'utf8')));
    }
  }
}
