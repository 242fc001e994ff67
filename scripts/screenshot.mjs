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
  heapSizeLimits: { 0: 640 * KiB * KiB, 2: 0 },
});

let seed = 7;
function random(bound) {
  seed = (seed * 48271) % 0x7fffffff;
  return seed % bound;
}

function buffer(name, size, usage, options) {
  const made = allocator.createBuffer({ size, usage }, { name, ...options });
  return () => allocator.destroyBuffer(made.buffer, made.allocation);
}

function image(name, format, width, height, usage = ImageUsage.Sampled) {
  const made = allocator.tryCreateImage(
    { format, extent: { width, height }, usage },
    { name, requiredFlags: MemoryProperty.DeviceLocal },
  );
  return () => made && allocator.destroyImage(made.image, made.allocation);
}

const assets = [];
const uploads = [];
let frame = 0;

function load() {
  const [kind, number, side] = [['terrain', 'prop', 'foliage'][random(3)], random(1000), 256 << random(3)];
  uploads.push(buffer('staging', side * side * 4, BufferUsage.TransferSrc, { hostAccess: 'sequential-write' }));
  assets.push(image(`${kind} ${number} albedo`, formats.rgba8, side, side));
  assets.push(buffer(`${kind} ${number} mesh`, (64 + random(1400)) * KiB, BufferUsage.VertexBuffer));
}

/** Each frame loads and drops so many assets. */
function play(frames, loads, drops) {
  for (let left = frames; left > 0; left--) {
    allocator.setCurrentFrameIndex(++frame);
    for (const release of uploads.splice(0, Math.max(0, uploads.length - 3 * loads))) release();
    for (let count = 0; count < loads; count++) load();
    for (let count = 0; count < drops; count++) assets.splice(random(assets.length), 1)[0]();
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
  image('scene color', formats.rgba16Float, 1920, 1080, ImageUsage.ColorAttachment);
  image('scene depth', formats.depth32, 1920, 1080, ImageUsage.DepthStencilAttachment);
  allocator.mark('harbour');
  play(20, 6, 0);
  play(70, 2, 4);
  play(20, 1, 8);
  defragment();
  allocator.mark('old town');
  play(30, 6, 2);
  play(60, 2, 4);
  play(20, 1, 8);
  image('shadow atlas', formats.depth32, 8192, 4096, ImageUsage.DepthStencilAttachment);
  play(40, 2, 4);
}

const folder = mkdtempSync(join(tmpdir(), 'vkledger-picture-'));
const [trace, page] = [flags.trace ?? join(folder, 'game.vkl'), join(folder, 'game.html')];
const browser = await launchChromium();
try {
  const recording = record(allocator, trace, { overwrite: true, times: false });
  playGame();
  recording.close();
  const cli = fileURLToPath(new URL('../dist/cli/vkledger.js', import.meta.url));
  execFileSync(process.execPath, [cli, 'view', trace, '-o', page]);
  const tab = await browser.newPage({
    viewport: { width: 1440, height: 950 },
    colorScheme: flags.dark ? 'dark' : 'light',
  });
  await tab.goto(`${pathToFileURL(page)}#colour=name`);
  await tab.waitForSelector('#explain-panel .answer');
  await tab.screenshot({ path: flags.output });
} finally {
  await browser.close();
  rmSync(folder, { recursive: true });
}
