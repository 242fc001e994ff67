import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { AllocatorError } from '../../src/index.js';

/**
 * The page decodes a piece at a time, and stays responsive. Each is gzipped as a whole, which the browser undoes several
 * times quicker than our reader could a chunk at a time.
 */
const pieceBytes = 2 ** 20;

/** Where a page finds its trace. */
export interface PageTrace {
  readonly name: string;
  readonly place: 'embedded' | 'served';
}

function readBundle(extension: string): string {
  const root = dirname(createRequire(import.meta.url).resolve('vkledger/package.json'));
  try {
    return readFileSync(join(root, 'dist/viewer', `page.${extension}`), 'utf8');
  } catch (cause) {
    throw new AllocatorError('INVALID_STATE', `The viewer is not built. Run \`npm run build\` in ${root}.`, { cause });
  }
}

function hashOf(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** The page up to its trace. Its policy lets nothing run but its own script, and nothing be loaded but a served trace. */
export function pageStart(trace: PageTrace | undefined): string {
  const [script, style] = [readBundle('js'), readBundle('css')];
  const policy = [
    "default-src 'none'",
    // The trace decoder generates a function for each type of event, from our declarations and never from the file.
    `script-src ${hashOf(script)} 'unsafe-eval'`,
    `style-src ${hashOf(style)}`,
    'worker-src blob:',
    'img-src data:',
    `connect-src '${trace?.place === 'served' ? 'self' : 'none'}'`,
    "base-uri 'none'",
    "form-action 'none'",
  ];
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy.join('; ')}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>vkledger</title>
<link rel="icon" href="data:,">
<style>${style}</style>
<body${trace ? ` data-trace="${trace.place}" data-name="${escaped(trace.name)}"` : ''}>
<noscript>This page shows a vkledger trace, and needs JavaScript for that.</noscript>
<script>${script}</script>
`;
}

/** Writes a page that needs nothing else. `produce` gives the trace's bytes, which are never in memory as a whole. */
export function writePage(
  name: string,
  produce: (add: (bytes: Uint8Array) => void) => void,
  write: (text: string) => void,
): void {
  write(pageStart({ name, place: 'embedded' }));
  const piece = Buffer.alloc(pieceBytes);
  let filled = 0;
  const flush = (): void => {
    write(`<template class="trace">${gzipSync(piece.subarray(0, filled)).toString('base64')}</template>\n`);
    filled = 0;
  };
  produce((bytes) => {
    for (let taken = 0; taken < bytes.length; ) {
      const part = bytes.subarray(taken, taken + pieceBytes - filled);
      piece.set(part, filled);
      taken += part.length;
      filled += part.length;
      if (filled === pieceBytes) flush();
    }
  });
  flush();
  write('<template id="trace-end"></template>\n');
}
