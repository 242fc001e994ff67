import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from './import/support.js';
import { root } from './needs.js';

// In the order of the table in docs/architecture.md.
const core = ['events', 'reducers', 'policy', 'device', 'vulkan', 'shell'].map((name) => `src/${name}`);
const tools = ['trace', 'player', 'foreign', 'analysis', 'fuzz', 'viewer', 'cli'].map((name) => `replay/${name}`);
const layers = [...core, ...tools];

test('the linter refuses each import that points down the table, and a real device that is not loaded on demand', (context) => {
  const folder = scratchFolder(context);
  const write = (from, to, line = (path) => `import { thing } from '${path}';\n\nthing();`, suffix = '') => {
    const file = `${from}/${to.replace('/', '-')}${suffix}.ts`;
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), `${line(`${posix.relative(from, to)}/thing.js`)}\n`);
    return file;
  };
  const wrong = [
    ...layers.flatMap((from, index) => layers.slice(index + 1).map((to) => write(from, to))),
    ...['src/shell', ...tools].map((from) => write(from, 'src/vulkan')),
  ];
  // These are allowed.
  for (const from of layers.slice(1)) write(from, 'src/events');
  for (const [index, from] of tools.entries()) write(from, tools[index - 2] ?? 'src/shell');
  write('replay/cli', 'src/vulkan', (path) => `const vulkan = await import('${path}');\nvulkan.thing();`, '-on-demand');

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
