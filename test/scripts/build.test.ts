import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createVirtualBlock } from '../../src/index.js';
import { root } from '../needs.js';

const built = readdirSync(join(root, 'dist'), { recursive: true })
  .filter((name) => /\.(js|css)$/.test(name))
  .map((name) => join(root, 'dist', name));

test('the tests run the built code', () => {
  // The inliner names its temporaries with a dollar sign.
  expect(String(createVirtualBlock({ size: 1 }).constructor)).toMatch(/\w\$\d/);
});

test('each built file has a source map beside it', () => {
  expect(built.length).toBeGreaterThan(200);
  expect(built.filter((path) => !existsSync(`${path}.map`))).toEqual([]);
});

test('no built file goes through a door, which would hide functions from the inliner', () => {
  const goesThrough = (path) => /^import .*\/(src\/index|internal)\.js'/m.test(readFileSync(path, 'utf8'));
  expect(built.filter(goesThrough)).toEqual([]);
});

test('a stack through inlined code names the lines of the source', () => {
  const program = `
    import { createVirtualBlock, reduce } from 'vkledger';
    reduce(createVirtualBlock({ size: 64 }).state, { type: 'freed', allocation: 7 });`;
  const args = ['--enable-source-maps', '--input-type=module', '--eval', program];
  const { stderr } = spawnSync(process.execPath, args, { cwd: root, encoding: 'utf8' });
  const frames = [...stderr.matchAll(/^ +at .*?([^\s(]+\.ts):(\d+):(\d+)/gm)];
  expect(frames.length).toBeGreaterThan(3);
  // Each place is a call, or the making of the error.
  for (const [, path, line, column] of frames) {
    const text = readFileSync(path, 'utf8')
      .split('\n')
      [line - 1].slice(column - 1);
    expect(text, `${path}:${line}`).toMatch(/^(new )?[\w.]+\(/);
  }
});
