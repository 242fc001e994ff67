import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { AllocatorError } from '../../src/index.js';
import type { PageTraces } from './protocol.js';

/**
 * The page decodes a piece at a time, and stays responsive. Each is gzipped as a whole, which the browser undoes several
 * times quicker than our reader could a chunk at a time.
 */
const pieceBytes = 2 ** 20;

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

function attributesOf({ place, names: [first, second] }: PageTraces): string {
  const more = second === undefined ? '' : ` data-second-name="${escaped(second)}"`;
  return ` data-trace="${place}" data-name="${escaped(first)}"${more}`;
}

/** The page up to its traces. Its policy lets nothing run but its own script, and nothing be loaded but a served trace. */
export function pageStart(traces: PageTraces | undefined): string {
  const [script, style] = [readBundle('js'), readBundle('css')];
  const policy = [
    "default-src 'none'",
    // The trace decoder generates a function for each type of event, from our declarations and never from the file.
    `script-src ${hashOf(script)} 'unsafe-eval'`,
    `style-src ${hashOf(style)}`,
    'worker-src blob:',
    'img-src data:',
    `connect-src '${traces && traces.place !== 'embedded' ? 'self' : 'none'}'`,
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
<body${traces ? attributesOf(traces) : ''}>
<noscript>This page shows a vkledger trace, and needs JavaScript for that.</noscript>
<script>${script}</script>
`;
}

/** A trace for a page. `produce` gives its bytes, which are never in memory as a whole. */
export interface EmbeddedTrace {
  readonly name: string;
  produce(add: (bytes: Uint8Array) => void): void;
}

function embed({ produce }: EmbeddedTrace, index: number, write: (text: string) => void): void {
  const piece = Buffer.alloc(pieceBytes);
  let filled = 0;
  const flush = (): void => {
    const text = gzipSync(piece.subarray(0, filled)).toString('base64');
    write(`<template data-index="${index}" class="trace">${text}</template>\n`);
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
}

/** Writes a page that needs nothing else. It holds no trace, one, or two to compare. */
export function writePage(traces: readonly EmbeddedTrace[], write: (text: string) => void): void {
  write(pageStart(traces.length > 0 ? { place: 'embedded', names: traces.map(({ name }) => name) } : undefined));
  for (const [index, trace] of traces.entries()) embed(trace, index, write);
  write('<template id="trace-end"></template>\n');
}
