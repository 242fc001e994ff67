// Puts ready builds of the layer into dist/, for each system that this machine has a compiler for.
import { rmSync } from 'node:fs';
import { compileLayer, layerPlatforms } from '../dist/replay/record/native/compile.js';
import { readyFolder } from '../dist/replay/record/native/find-layer.js';

rmSync(new URL('../dist/layer', import.meta.url), { recursive: true, force: true });
for (const platform of layerPlatforms) {
  const problem = compileLayer(platform, readyFolder(platform), { flags: ['-s'] });
  if (problem !== undefined) console.error(`The package goes without a layer for ${platform}. ${problem}`);
}
