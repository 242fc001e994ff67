// The real three.js, Babylon and TensorFlow.js, bundled as for a release. Each has a leak planted, or none.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../import/support.js';
import { needBrowser, onDawn } from './harness/index.js';
import { bundleProgram, runBundle } from './harness/programs.mjs';
import { blamedLines } from './traces.js';

const programOf = (library) => new URL(`programs/scene-${library}.mjs`, import.meta.url);
const bundles = new Map();

async function inChromium(context, library, argument) {
  const browser = await needBrowser(context);
  if (!bundles.has(library)) bundles.set(library, await bundleProgram(programOf(library), { minify: true }));
  const files = bundles.get(library);
  const folder = scratchFolder(context);
  writeFileSync(join(folder, 'program.js.map'), files['program.js.map']);
  return blamedLines(await runBundle(browser, files, argument), programOf(library), [folder]);
}

async function inNode(context, library, argument) {
  return blamedLines(await onDawn(context, programOf(library), argument), programOf(library));
}

const clean = [];
const cases = [
  ['three', {}, clean],
  ['three', { end: true }, clean],
  ['three', { leak: 'geometry' }, ["the geometry's line"]],
  ['three', { leak: 'texture' }, ["the texture's line"]],
  ['three', { leak: 'target' }, ["the target's line"]],
  ['three', { leak: 'mesh' }, ["the mesh's line"]],
  ['three', { leak: 'geometry', adapter: false }, ['the render line']],
  ['babylon', {}, clean],
  ['babylon', { end: true }, clean],
  ['babylon', { leak: true }, ["the box's line", 'the render line']],
  ['tfjs', { frames: true }, clean],
  ['tfjs', { end: true }, clean],
  // It pools its buffers, so the new one is made for whichever tensor next finds the pool empty.
  ['tfjs', { leak: true }, ["the sum's line"]],
];

describe.for([
  ['in Chromium', inChromium, cases],
  ['on Dawn', inNode, cases.filter(([library], index) => library === 'tfjs' || index === 0 || index === 2)],
])('%s', ([, run, chosen]) => {
  test.for(chosen)('%s with %j: leaks blames %j', { timeout: 180_000 }, async ([library, argument, lines], context) => {
    const result = await run(context, library, argument);
    expect({ ...result, lines: result.lines.sort() }).toEqual({ found: lines.length > 0, lines, judged: true });
  });
});
