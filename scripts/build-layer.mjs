// Puts ready builds of the layer into dist/, for each system that this machine has a compiler for.
import { mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { compileLayer, layerPlatforms } from '../dist/replay/record/native/compile.js';
import { readyFolder } from '../dist/replay/record/native/find-layer.js';

rmSync(dirname(readyFolder('linux')), { recursive: true, force: true });
for (const platform of layerPlatforms) {
  const folder = readyFolder(platform);
  mkdirSync(folder, { recursive: true });
  const problem = compileLayer(platform, folder, { flags: ['-s'] });
  if (problem === undefined) continue;
  rmSync(folder, { recursive: true });
  console.error(`The package goes without a layer for ${platform}. ${problem}`);
}
