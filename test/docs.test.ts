import { execFile } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import * as vkledger from '../src/index.js';
import { needConda, root } from './needs.js';
import { driverEnvironment } from './vulkan/drivers.js';

const fence = /^ *```(\w*)\n([\s\S]*?)^ *```$/gm;
const read = (path) => readFileSync(join(root, path), 'utf8');
const prose = (path) => read(path).replaceAll(fence, '');
const pages = ['README.md', ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => join('docs', name))];
// The pages of the API reference are generated, with links that their tool has checked.
const markdown = pages.filter((path) => path.endsWith('.md') && !path.startsWith(join('docs', 'api')));

const samples = markdown.flatMap((path) =>
  [...read(path).matchAll(fence)]
    // test/webgpu runs those that need WebGPU.
    .filter(([, language, code]) => (language === 'js' || language === 'ts') && !code.includes('vkledger/webgpu'))
    .map(({ 1: loader, 2: code, index, input }) => [
      `${path}:${input.slice(0, index).split('\n').length}`,
      loader,
      code,
    ]),
);

test.concurrent.for(samples)('the sample at %s runs', async ([, loader, code], context) => {
  const driver = code.includes('vkledger/vulkan') ? driverEnvironment(context) : {};
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-docs-'));
  context.onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/vkledger'), 'junction');
  symlinkSync(join(root, 'node_modules/fast-check'), join(folder, 'node_modules/fast-check'), 'junction');
  writeFileSync(join(folder, 'sample.mjs'), loader === 'ts' ? transformSync(code, { loader }).code : code);
  const options = { cwd: folder, env: { ...process.env, ...driver }, timeout: 50_000 };
  const { stderr } = await promisify(execFile)(process.execPath, ['sample.mjs'], options);
  context.expect(stderr).not.toContain('never freed');
});

function anchorsOf(path) {
  return [...prose(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replaceAll(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

test.for(markdown)('the links of %s lead somewhere', (path) => {
  const broken = [...prose(path).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(path), file) : path;
    return !existsSync(join(root, target)) || (anchor && target.endsWith('.md') && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

describe('docs/vma.md', () => {
  const page = read('docs/vma.md');
  const rows = [...page.matchAll(/^\| (`vma[^|]*) \| (.*) \|$/gm)];

  test("has each function and flag of VMA's header", (context) => {
    const header = readFileSync(needConda(context, 'include/vma/vk_mem_alloc.h'), 'utf8');
    const functions = new Set(header.match(/(?<=VMA_CALL_POST )vma\w+/g));
    expect(functions.size).toBe(72);
    expect(rows.flatMap(([, theirs]) => theirs.match(/vma\w+/g)).sort()).toEqual([...functions].sort());
    const flags = header.match(/(?<=^ +VMA_\w+?_(?:CREATE|FLAG)_)\w+(?=_BIT +=)/gm);
    expect(flags.length).toBeGreaterThan(30);
    expect(flags.filter((flag) => !page.includes(`\`${flag}\``))).toEqual([]);
  });

  test('names only what exists', () => {
    const allocator = vkledger.createAllocator({ device: vkledger.simulatedDevice('apple-m4') });
    const owners = { allocator, block: vkledger.createVirtualBlock({ size: 1 }), vkledger };
    const named = rows.flatMap(([, , ours]) => [...ours.matchAll(/`(?:(allocator|block)\.(\w+)|(create\w+)\()/g)]);
    expect(named.length).toBeGreaterThan(60);
    const missing = named.filter(([, owner = 'vkledger', member, made]) => !((member ?? made) in owners[owner]));
    expect(missing.map(([name]) => name)).toEqual([]);
  });
});
