import { type Allocator, BufferUsage, ImageUsage } from '../../../src/index.js';
import { KiB } from '../../../src/internal.js';

const frameCount = 120;
const framesInFlight = 2;
const residentTiles = 24;
// Formats that every Vulkan driver must support for these usages.
const formats = { rgba8: 37, rgba16Float: 97, depth16: 124 };

type Release = () => void;

/** A small game's memory: render targets, a level, and terrain that streams in as the camera moves. */
class Scene {
  private readonly lasting: Release[] = [];
  private readonly tiles: Release[][] = [];
  /** Staging buffers, by the frame whose copy reads them. */
  private readonly uploads: Release[][] = [[]];
  private seed = 1;

  constructor(private readonly allocator: Allocator) {}

  load(): void {
    const { ColorAttachment, DepthStencilAttachment, Sampled } = ImageUsage;
    const screen = { width: 1280, height: 800 };
    this.lasting.push(
      this.image('scene color', formats.rgba16Float, screen, ColorAttachment | Sampled),
      this.image('scene depth', formats.depth16, screen, DepthStencilAttachment),
      this.image('shadow map', formats.depth16, { width: 2048, height: 2048 }, DepthStencilAttachment | Sampled),
    );
    for (let frame = 0; frame < framesInFlight; frame++) {
      this.lasting.push(this.buffer(`uniforms ${frame}`, 256 * KiB, BufferUsage.UniformBuffer, true));
    }
    for (let prop = 0; prop < 40; prop++) this.lasting.push(...this.asset(`prop ${prop}`, 128 << this.random(3)));
    this.allocator.mark('level loaded');
  }

  drawFrame(frame: number): void {
    this.allocator.setCurrentFrameIndex(frame);
    this.uploads.push([]);
    if (this.uploads.length > framesInFlight) releaseAll(this.uploads.shift());
    if (frame % 2 === 1) this.tiles.push(this.asset(`terrain ${(frame - 1) / 2}`, 256 << this.random(3)));
    if (this.tiles.length > residentTiles) releaseAll(this.tiles.shift());
  }

  unload(): void {
    releaseAll([...this.uploads, ...this.tiles, this.lasting].flat());
  }

  /** A mesh and its mipmapped texture, each with a staging buffer. */
  private asset(name: string, side: number): Release[] {
    const { VertexBuffer, IndexBuffer, TransferDst, TransferSrc } = BufferUsage;
    const meshBytes = (16 + this.random(400)) * KiB;
    const textureUsage = ImageUsage.Sampled | ImageUsage.TransferDst;
    for (const bytes of [meshBytes, side * side * 4]) {
      this.uploads[this.uploads.length - 1].push(this.buffer('staging', bytes, TransferSrc, true));
    }
    return [
      this.buffer(`${name} mesh`, meshBytes, VertexBuffer | IndexBuffer | TransferDst, false),
      this.image(`${name} albedo`, formats.rgba8, { width: side, height: side }, textureUsage, Math.log2(side) + 1),
    ];
  }

  private buffer(name: string, size: number, usage: number, isWrittenByHost: boolean): Release {
    const hostAccess = isWrittenByHost ? 'sequential-write' : undefined;
    const { buffer, allocation } = this.allocator.createBuffer({ size, usage }, { name, hostAccess });
    if (isWrittenByHost) this.allocator.copyMemoryToAllocation(new TextEncoder().encode(name), allocation);
    return () => this.allocator.destroyBuffer(buffer, allocation);
  }

  private image(
    name: string,
    format: number,
    extent: { width: number; height: number },
    usage: number,
    mipLevels = 1,
  ): Release {
    const { image, allocation } = this.allocator.createImage({ format, extent, usage, mipLevels }, { name });
    return () => this.allocator.destroyImage(image, allocation);
  }

  /** Seeded, so that the demo gives the same hash on every machine. */
  private random(bound: number): number {
    this.seed = (this.seed * 48271) % 0x7fffffff;
    return this.seed % bound;
  }
}

function releaseAll(releases: readonly Release[] = []): void {
  for (const release of releases) release();
}

/** Loads a level and draws its frames, calls `atLastFrame` while all is still live, and then frees everything. */
export function playScene<T>(allocator: Allocator, atLastFrame: () => T): T {
  const scene = new Scene(allocator);
  try {
    scene.load();
    for (let frame = 1; frame <= frameCount; frame++) scene.drawFrame(frame);
    return atLastFrame();
  } finally {
    scene.unload();
  }
}
