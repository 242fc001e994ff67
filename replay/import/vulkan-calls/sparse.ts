import { KiB } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { Notes } from '../notes.js';
import type { Memories, Memory } from './memories.js';
import { kindOfDescription, requestFor } from './requests.js';
import type { Extent, Resource, SparseParts, SparseSpan } from './resource.js';
import type { ResourceCalls } from './resources.js';
import { SpanList } from './span-list.js';

/** Where a sparse bind points. Without memory, it unbinds. */
export interface SparseTarget {
  readonly memory: Memory | undefined;
  readonly offset: number;
  readonly stack?: Stack | undefined;
}

/** `VkSparseImageMemoryBind`'s part of an image, in texels. */
export interface SparseImageRegion {
  readonly aspects: number;
  readonly mipLevel: number;
  readonly arrayLayer: number;
  readonly origin: Extent;
  readonly extent: Extent;
}

/** A run of bytes or of tiles. */
interface Stretch {
  readonly space: string;
  readonly start: number;
  readonly length: number;
  readonly unitBytes: number;
}

/** No image has more tiles than this along a side, or more rows of tiles in all. */
const mostTiles = 2 ** 16;
const standardTileBytes = 64 * KiB;

/** Follows `vkQueueBindSparse`. Each bound range, and each row of tiles, is an allocation. */
export class SparseBinds {
  constructor(
    private readonly memories: Memories,
    private readonly resources: ResourceCalls,
    private readonly notes: Notes,
  ) {}

  setTileShape(image: Resource | undefined, aspects: number, shape: Extent): void {
    if (image && !shape.includes(0)) partsOf(image).tileShapes.set(aspects, shape);
  }

  /** `VkSparseMemoryBind`. */
  bindRange(resource: Resource | undefined, flags: number, start: number, length: number, target: SparseTarget): void {
    if (resource === undefined) this.notes.count('Binds whose resource or memory is not live in the capture, skipped');
    else this.#rebind(resource, { space: String(flags), start, length, unitBytes: 1 }, target);
  }

  /** `VkSparseImageMemoryBind`. Its tiles lie in memory row after row. */
  bindTiles(image: Resource | undefined, region: SparseImageRegion, target: SparseTarget): void {
    const [, shape] = [...(image?.sparse?.tileShapes ?? [])].find(([aspects]) => aspects & region.aspects) ?? [];
    const inTiles = (texels: Extent) => texels.map((count, axis) => Math.ceil(count / (shape?.[axis] ?? 1)));
    const [[x, y, z], [length, height, depth]] = [inTiles(region.origin), inTiles(region.extent)];
    if (!image || !shape || Math.max(x + length, y + height, z + depth, height * depth) > mostTiles) {
      this.notes.count('Sparse binds of an image whose tiles are not known, so that their memory shows as unused');
      return;
    }
    const unitBytes = this.resources.requirementsOf(image, 0)?.alignment ?? standardTileBytes;
    const space = `${region.aspects} ${region.mipLevel} ${region.arrayLayer}`;
    for (let row = 0; row < height * depth; row++) {
      const start = ((z + Math.floor(row / height)) * mostTiles + y + (row % height)) * mostTiles + x;
      const offset = target.offset + row * length * unitBytes;
      this.#rebind(image, { space, start, length, unitBytes }, { ...target, offset });
    }
  }

  #rebind(resource: Resource, stretch: Stretch, target: SparseTarget): void {
    const { space, start, length, unitBytes } = stretch;
    const { spaces } = partsOf(resource);
    const spans = spaces.get(space) ?? new SpanList<SparseSpan>();
    spaces.set(space, spans);
    const end = start + length;
    for (let old = spans.from(start); old && old.offset < end && length > 0; old = spans.from(start)) {
      const { memory, binding } = old;
      spans.remove(old);
      memory.ranges.unbind(binding);
      // What the new bind does not cover stays where it was.
      for (const [from, to] of [
        [old.offset, start],
        [end, old.end],
      ]) {
        const offset = binding.offset + (from - old.offset) * unitBytes;
        this.#add(
          resource,
          spans,
          { ...stretch, start: from, length: to - from },
          { memory, offset, stack: binding.stack },
        );
      }
    }
    this.#add(resource, spans, stretch, target);
  }

  #add(
    resource: Resource,
    spans: SpanList<SparseSpan>,
    { start, length, unitBytes }: Stretch,
    target: SparseTarget,
  ): void {
    const { memory, offset, stack = resource.stack } = target;
    if (!this.memories.isLive(memory)) return;
    const size = Math.min(length * unitBytes, memory.size - offset);
    if (size <= 0) return;
    const { type, description, name } = resource;
    const told = this.resources.requirementsOf(resource, 0);
    const request = requestFor(type, kindOfDescription(type, description), {}, told, { memory, offset, size });
    const binding = { type, offset, request, sparse: true, stack, name, lostAllocation: undefined };
    resource.device = memory.device;
    spans.add({ offset: start, end: start + length, memory, binding });
    memory.ranges.bind(binding);
  }
}

function partsOf(resource: Resource): SparseParts {
  resource.sparse ??= { tileShapes: new Map(), spaces: new Map() };
  return resource.sparse;
}
