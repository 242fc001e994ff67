// Makes the README's picture of the viewer, from a made-up game on a simulated GPU. Run `npm run build` first.
//   node scripts/screenshot.mjs [--output docs/viewer.png] [--dark] [--trace KEEP.vkl]
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { record } from '../dist/replay/index.js';
import { BufferUsage, createAllocator, ImageUsage, MemoryProperty, simulatedDevice } from '../dist/src/index.js';
import { launchChromium } from './chromium.mjs';

const { values: flags } = parseArgs({
  options: {
    output: { type: 'string', default: 'docs/viewer.png' },
    dark: { type: 'boolean' },
    trace: { type: 'string' },
  },
});
const KiB = 1024;
const formats = { rgba8: 37, rgba16Float: 97, depth32: 126 };
const allocator = createAllocator({
  device: simulatedDevice('nvidia-rtx2070s'),
  heapSizeLimits: { 0: 800 * KiB * KiB, 2: 0 },
});

let seed = 7;
function random(bound) {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % bound;
}

function createBuffer(name, size, usage, options) {
  const made = allocator.createBuffer({ size, usage }, { name, ...options });
  return () => allocator.destroyBuffer(made.buffer, made.allocation);
}

function createImage(name, format, width, height, usage = ImageUsage.Sampled) {
  const made = allocator.tryCreateImage(
    { format, extent: { width, height }, usage },
    { name, requiredFlags: MemoryProperty.DeviceLocal },
  );
  return () => made && allocator.destroyImage(made.image, made.allocation);
}

const assets = [];
const uploads = [];
let frame = 0;

function loadTexture(name, side) {
  uploads.push(createBuffer('staging', side * side * 4, BufferUsage.TransferSrc, { hostAccess: 'sequential-write' }));
  assets.push(createImage(`${name} albedo`, formats.rgba8, side, side));
}

function loadMesh(name) {
  assets.push(createBuffer(`${name} mesh`, (64 + random(1400)) * KiB, BufferUsage.VertexBuffer));
}

function streamAsset() {
  const name = `${['terrain', 'prop'][random(2)]} ${random(1000)}`;
  loadTexture(name, 256 << random(3));
  loadMesh(name);
}

/** The leak: nothing ever frees these. */
function spawnParticles() {
  createBuffer(`sparks ${frame}`, 640 * KiB, BufferUsage.StorageBuffer);
}

/** Each frame loads and drops so many assets. */
function play(frames, loads, drops) {
  for (let left = frames; left > 0; left--) {
    allocator.setCurrentFrameIndex(++frame);
    for (const release of uploads.splice(0, Math.max(0, uploads.length - 3 * loads))) release();
    for (let count = 0; count < loads; count++) streamAsset();
    for (let count = 0; count < drops; count++) assets.splice(random(assets.length), 1)[0]();
    spawnParticles();
  }
}

function defragment() {
  const context = allocator.beginDefragmentation({ maxAllocationsPerPass: 24 });
  for (let moves = allocator.beginDefragmentationPass(context); moves.length > 0; ) {
    allocator.endDefragmentationPass(context, moves);
    play(4, 0, 0);
    moves = allocator.beginDefragmentationPass(context);
  }
  allocator.endDefragmentation(context);
}

function playGame() {
  createImage('scene color', formats.rgba16Float, 1920, 1080, ImageUsage.ColorAttachment);
  createImage('scene depth', formats.depth32, 1920, 1080, ImageUsage.DepthStencilAttachment);
  allocator.mark('harbour');
  play(20, 6, 0);
  play(70, 2, 4);
  play(20, 1, 8);
  defragment();
  allocator.mark('old town');
  play(30, 6, 2);
  play(60, 2, 4);
  play(20, 1, 8);
  createImage('shadow atlas', formats.depth32, 8192, 6144, ImageUsage.DepthStencilAttachment);
  play(40, 2, 4);
}

/** The game's own frames, as if it had a file to itself. */
function callStack() {
  const frames = [...new Error().stack.matchAll(/at (\w+) \(.*screenshot\.mjs:(\d+)/g)].slice(1);
  return frames.map(([, name, line]) => ({ function: name, file: 'game.js', line: Number(line) }));
}

Error.stackTraceLimit = 32;
const folder = mkdtempSync(join(tmpdir(), 'vkledger-picture-'));
const [trace, page] = [flags.trace ?? join(folder, 'game.vkl'), join(folder, 'game.html')];
const browser = await launchChromium();
try {
  const recording = record(allocator, trace, { overwrite: true, times: false, callStack });
  playGame();
  recording.close();
  const cli = fileURLToPath(new URL('../dist/cli/vkledger.js', import.meta.url));
  execFileSync(process.execPath, [cli, 'view', trace, '-o', page]);
  const tab = await browser.newPage({
    viewport: { width: 1440, height: 940 },
    colorScheme: flags.dark ? 'dark' : 'light',
  });
  await tab.goto(`${pathToFileURL(page)}#colour=holder&plot=holders&pane=both`);
  await tab.waitForSelector('#explain-panel .answer');
  await tab.screenshot({ path: flags.output });
} finally {
  await browser.close();
  rmSync(folder, { recursive: true });
}
