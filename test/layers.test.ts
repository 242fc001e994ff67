import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from './import/support.js';
import { root } from './needs.js';

// In the order of the table in docs/architecture.md.
const core = ['events', 'reducers', 'policy', 'device', 'vulkan', 'allocator'].map((name) => `src/${name}`);
const tools = 'trace symbols record player import analysis report live fuzz viewer cli'
  .split(' ')
  .map((name) => `replay/${name}`);
const layers = [...core, ...tools];

test('the linter refuses each import that points down the table, goes round the doors, or loads a real device early', (context) => {
  const folder = scratchFolder(context);
  const write = (from, to, line = (path) => `import { thing } from '${path}';\n\nthing();`) => {
    const file = `${from}/${to.replace('/', '-')}.ts`;
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), `${line(`${posix.relative(from, to)}/thing.js`)}\n`);
    return file;
  };
  const from = (specifier) => () => `import { thing } from '${specifier}';\n\nthing();`;
  const wrong = [
    ...layers.flatMap((layer, index) => layers.slice(index + 1).map((to) => write(layer, to))),
    write('src/allocator', 'src/vulkan'),
    ...tools.flatMap((tool) => core.map((room) => write(tool, room))),
    ...tools.map((tool) => write(tool, 'real', from('vkledger/vulkan'))),
  ];
  // These are allowed.
  for (const room of core.slice(1)) write(room, 'src/events');
  for (const [index, tool] of tools.entries()) {
    if (index > 0) write(tool, tools[index - 1]);
    for (const door of ['index', 'internal']) write(tool, door, from(`../../src/${door}.js`));
  }
  write('replay/cli', 'on-demand', () => "const vulkan = await import('vkledger/vulkan');\nvulkan.thing();");

  const { vcs: _, ...settings } = JSON.parse(readFileSync(join(root, 'biome.json'), 'utf8'));
  writeFileSync(join(folder, 'biome.json'), JSON.stringify(settings));
  const args = [
    join(root, 'node_modules/@biomejs/biome/bin/biome'),
    'lint',
    '--reporter=github',
    '--max-diagnostics=none',
  ];
  const { stdout } = spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' });
  const refused = [...stdout.matchAll(/noRestrictedImports,file=([^,]+)/g)].map(([, path]) =>
    path.split(/[/\\]/).slice(-3).join('/'),
  );
  expect(refused.sort()).toEqual(wrong.sort());
});

test('the tools ask the ledger, and leave its records to the core', () => {
  const files = readdirSync(join(root, 'replay'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const reaches = (name) =>
    /ledger\.metadata|\bmetadata\b.*\}( = .*|: L)edger/.test(readFileSync(join(root, 'replay', name), 'utf8'));
  expect(files.filter(reaches)).toEqual([]);
});

test('an exported name means one thing', () => {
  const declaration = /^export (?:async |const (?=enum))?(?:enum|function\*?|const|class|interface|type) (\w+)/gm;
  const names = ['src', 'replay'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .flatMap((name) => [
        ...new Set([...readFileSync(join(root, folder, name), 'utf8').matchAll(declaration)].map(([, each]) => each)),
      ]),
  );
  // `sweep` is one function, which two entry points type differently.
  expect(names.filter((name, index) => names.indexOf(name) < index)).toEqual(['sweep']);
});
