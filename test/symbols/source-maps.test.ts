import { cpSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { buildSync, transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { foldStack } from '../../replay/symbols/fold.js';
import { StackResolver } from '../../replay/symbols/resolve.js';
import { formatFrame, parseFrame } from '../../replay/trace/stack.js';
import { scratchFolder } from '../import/support.js';

const url = 'https://game.example/assets/my%20app.js?v=3#top';

/** A minified bundle, and the stack that it really gives when run from `url`. */
function givenBundle(context, sourcemap = true) {
  const folder = scratchFolder(context);
  const path = (name) => join(folder, name);
  mkdirSync(path('node_modules'));
  writeFileSync(
    path('node_modules/engine.js'),
    'export function makeBuffer() { globalThis.stack = new Error().stack; }',
  );
  const main = "import { makeBuffer } from 'engine';\nfunction loadLevel(): void {\n  makeBuffer();\n}\nloadLevel();\n";
  writeFileSync(path('main.ts'), main);
  buildSync({
    entryPoints: [path('main.ts')],
    outfile: path('dist/assets/my app.js'),
    bundle: true,
    minify: true,
    sourcemap,
  });
  const page = {};
  runInNewContext(readFileSync(path('dist/assets/my app.js'), 'utf8'), page, { filename: url });
  const stack = page.stack
    .split('\n')
    .slice(1, 4)
    .map((line) => parseFrame(line.replace(/^\s*at /, '')));
  const resolve = (...symbols) => {
    const notes = [];
    const resolved = new StackResolver({ symbols: symbols.map(path), onNote: (text) => notes.push(text) }).resolve(
      stack,
    );
    return { resolved, lines: foldStack(resolved).map(formatFrame), notes: notes.join('\n') };
  };
  return {
    path,
    stack,
    resolve,
    right: { lines: [`loadLevel (${path('main.ts')}:3)`, `${path('main.ts')}:5`], notes: '' },
  };
}

test.for([true, 'inline', 'external'])(
  'a bundle with the source map %s names the line and function',
  (kind, context) => {
    const { path, resolve, right } = givenBundle(context, kind);
    const result = resolve('dist');
    expect(result).toMatchObject(right);
    expect(result.resolved[1]).toMatchObject({ line: 3, column: 3 });
    expect(new StackResolver({ symbols: [path('dist')] }).resolve(result.resolved)).toBe(result.resolved);
  },
);

test('a map is found under the name that its script gives, and with a byte order mark', (context) => {
  const { path, resolve, right } = givenBundle(context);
  const script = path('dist/assets/my app.js');
  writeFileSync(`${script}.map`, `\ufeff)]}'\n${readFileSync(`${script}.map`)}`);
  expect(resolve('dist/assets/my app.js.map')).toMatchObject(right);
  renameSync(`${script}.map`, path('dist/assets/1.map'));
  writeFileSync(script, readFileSync(script, 'utf8').replace(/URL=.*/, 'URL=1.map'));
  expect(resolve('dist/assets/my app.js')).toMatchObject(right);
});

test('of two maps, that in the same folder as the URL is taken, and a tie is not guessed at', (context) => {
  const { path, stack, resolve, right } = givenBundle(context);
  mkdirSync(path('dist/old'));
  writeFileSync(path('dist/old/my app.js.map'), '{"version":3,');
  expect(resolve('dist')).toMatchObject(right);
  expect(resolve('dist/old')).toMatchObject({ resolved: stack, notes: expect.stringMatching(/old.*cannot be read/) });
  cpSync(path('dist'), path('copy'), { recursive: true });
  expect(resolve('dist', 'copy')).toMatchObject({ resolved: stack, notes: expect.stringContaining('both fit') });
  expect(resolve('node_modules').notes).toBe(`No source map was found for ${url}.`);
  expect(resolve().resolved).toBe(stack);
});

test("lines that are not the source's are said to be so, and a script saved from a development server resolves", (context) => {
  const folder = scratchFolder(context);
  const source =
    'interface Level {\n  size: number;\n}\n\nnew (class Game { load() { globalThis.stack = new Error().stack; } })().load();\n';
  const { code } = transformSync(source, {
    loader: 'ts',
    sourcemap: 'inline',
    sourcefile: 'game.ts',
    minifyIdentifiers: true,
  });
  writeFileSync(join(folder, 'game.ts'), code);
  const page = {};
  runInNewContext(code, page, { filename: 'http://localhost:5173/src/game.ts?t=1' });
  const frame = { ...parseFrame(page.stack.split('\n')[1].replace(/^\s*at /, '')), function: '_G.load' };
  const resolve = (stack, ...symbols) => {
    const notes = [];
    return [new StackResolver({ symbols, onNote: (text) => notes.push(text) }).resolve(stack)[0], notes];
  };
  expect(resolve([frame])).toEqual([frame, [expect.stringContaining('A development server compiled')]]);
  expect(resolve([frame], folder)).toMatchObject([{ function: 'load', line: 5 }, []]);
  expect(resolve([{ file: url, line: 1, column: 5000 }])[1]).toEqual([expect.stringContaining('is minified')]);
  expect(resolve([{ file: url, line: 9, column: 5 }])[1]).toEqual([]);
});

test("a module that webpack ran by eval is not taken for the bundle of that name, nor its map for the bundle's", (context) => {
  const { path, stack } = givenBundle(context, 'inline');
  const resolve = (file) => {
    const [frame, notes] = [{ ...stack[1], file }, []];
    const resolver = new StackResolver({ symbols: [path('dist')], onNote: (text) => notes.push(text) });
    return [resolver.resolve([frame])[0] === frame, ...notes];
  };
  for (const file of ['webpack-internal:///./src/my%20app.js', 'webpack://game/./src/my%20app.js?']) {
    expect(resolve(file)).toEqual([true, expect.stringContaining("devtool: 'source-map'")]);
  }
  const script = path('dist/assets/my app.js');
  writeFileSync(
    script,
    `eval(${JSON.stringify(`${readFileSync(script)}//# sourceURL=webpack-internal:///./main.ts`)});`,
  );
  expect(resolve(url)).toEqual([true, `No source map was found for ${url}.`]);
});
