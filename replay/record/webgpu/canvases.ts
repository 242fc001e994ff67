// A canvas gives a new texture for each frame, and the browser destroys the last. That is recorded as one texture that
// lives until the canvas is resized, configured again or collected.

import type { DeviceRecord } from './device-record.js';
import { follow, releaseResource } from './lifetimes.js';
import { afterMethod } from './patch.js';
import { describeTexture, resourceNameOf, type TrackedResource } from './resources.js';

/** What one tracker knows of a canvas. */
interface Drawn {
  readonly resource: TrackedResource;
  frame: number | undefined;
}

/** A canvas since its last `configure`. Asking the browser for this in each frame would cost more than all else. */
interface Configured {
  readonly device: object;
  /** The last one that it gave, whose memory the browser takes back by itself. */
  readonly texture?: GPUTexture;
  readonly width?: number;
  readonly height?: number;
}

const drawnBy = new WeakMap<DeviceRecord, WeakMap<GPUCanvasContext, Drawn>>();
const configured = new WeakMap<GPUCanvasContext, Configured>();
let watching = false;

function drawn(record: DeviceRecord, context: GPUCanvasContext, texture: GPUTexture, caller: () => void): void {
  const canvases = drawnBy.get(record) ?? new WeakMap<GPUCanvasContext, Drawn>();
  drawnBy.set(record, canvases);
  let canvas = canvases.get(context);
  // Several canvases share a frame, which is over when one of them is drawn again.
  if (record.drawnFrames === 0 || (record.drawnFrames !== undefined && record.drawnFrames === canvas?.frame)) {
    record.beginFrame(++record.drawnFrames);
  }
  if (!canvas?.resource.live) {
    const { id } = context.canvas as { id?: string };
    const resource = describeTexture(texture, 'canvases', resourceNameOf(id ? `canvas ${id}` : 'canvas'));
    resource.stack = record.stacks.capture(caller);
    record.created(resource);
    follow(context, record, resource);
    canvas = { resource, frame: undefined };
    canvases.set(context, canvas);
  }
  canvas.frame = record.drawnFrames;
}

/** Watches every canvas from now on. `recordsOf` gives the records of a device. */
export function watchCanvases(recordsOf: (device: object) => Iterable<DeviceRecord>): void {
  const prototype = globalThis.GPUCanvasContext?.prototype;
  if (watching || prototype === undefined) return;
  watching = true;
  const forget = (context: GPUCanvasContext): void => {
    configured.delete(context);
    releaseResource(context);
  };
  afterMethod(prototype, 'configure', forget);
  afterMethod(prototype, 'unconfigure', forget);
  afterMethod(prototype, 'getCurrentTexture', (context, texture: GPUTexture) => {
    // The canvas may have been configured before the device was tracked.
    const known = configured.get(context) ?? { device: context.getConfiguration?.()?.device as object };
    if (known.texture === texture) return;
    const { width, height } = texture;
    if (width !== known.width || height !== known.height) releaseResource(context);
    configured.set(context, { device: known.device, texture, width, height });
    for (const record of recordsOf(known.device)) {
      if (record.active && !record.lost) drawn(record, context, texture, caller);
    }
  });
  const caller = prototype.getCurrentTexture;
}
