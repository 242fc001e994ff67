import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../needs.js';

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];

/** The docs' samples that need WebGPU. A comment on the lines after a `console.log` is what it prints. */
export const samples = pages
  .filter((path) => path.endsWith('.md'))
  .flatMap((path) => {
    const page = readFileSync(join(root, path), 'utf8');
    return [...page.matchAll(/^```[jt]s\n([\s\S]*?)^```$/gm)].map(({ 1: code, index }) => ({
      place: `${path}:${page.slice(0, index).split('\n').length}`,
      page,
      code,
      printed: [...code.matchAll(/console\.log.*\n((?: *\/\/ .*\n)+)/g)].map(([, lines]) =>
        lines.replaceAll(/^ *\/\/ /gm, '').trimEnd(),
      ),
      needsPage: code.includes('three/webgpu'),
    }));
  })
  .filter(({ code }) => code.includes('vkledger/webgpu'));
