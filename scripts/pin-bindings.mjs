// V8 reads an import, an export or a declared function through a cell at each use, and folds a private constant into
// the code. So each gets a private constant twin, which is sound where no module reassigns one or is in a cycle.
import { parse } from 'acorn';

/** Takes and gives the code of one ES module. */
export function pinBindings(code) {
  const parts = { imports: [], functions: [], rest: [], exports: [] };
  let at = 0;
  for (const statement of parse(code, { ecmaVersion: 'latest', sourceType: 'module' }).body) {
    const node = (statement.type === 'ExportNamedDeclaration' && statement.declaration) || statement;
    const comments = code.slice(at, statement.start);
    const text = code.slice(node.start, node.end);
    at = statement.end;
    if (node.type === 'ImportDeclaration') {
      parts.imports.push(comments + pinImport(node, text));
      continue;
    }
    const id = node.kind === 'const' ? node.declarations[0].id : node.type === 'FunctionDeclaration' && node.id;
    if (id?.type !== 'Identifier' || node.declarations?.length > 1) {
      parts.rest.push(comments + code.slice(statement.start, at));
      continue;
    }
    // Functions go first, as they would have been hoisted.
    if (node.kind) parts.rest.push(comments + text);
    else
      parts.functions.push(
        `${comments}const ${id.name} = ${text.replace(new RegExp(`(?<=function\\*? )${id.name}`), '')};`,
      );
    if (node !== statement)
      parts.exports.push(`\nconst ${id.name}$out = ${id.name}; export { ${id.name}$out as ${id.name} };`);
  }
  return `${Object.values(parts)
    .map((part) => part.join(''))
    .join('\n')}\n`;
}

function pinImport({ specifiers, source }, text) {
  const isOurs = source.value.startsWith('.') && specifiers.length > 0;
  if (!isOurs || specifiers.some(({ type }) => type !== 'ImportSpecifier')) return text;
  const imports = specifiers.map(({ imported, local }) => `${imported.name} as ${local.name}$in`);
  const twins = specifiers.map(({ local }) => `${local.name} = ${local.name}$in`);
  return `import { ${imports.join(', ')} } from ${source.raw}; const ${twins.join(', ')};`;
}
