// The script for a program that cannot be changed. It is built into one file, which runs as a tag, as a module, as
// Playwright's init script, in a worker and under `node --import`.

import { messageOf } from '../../../trace/limits.js';
import { wrapMethod } from '../patch.js';
import { trackDevice } from '../tracker.js';
import type { Tracker, TrackOptions } from '../types.js';
import { watchDawn, writeAtExit } from './node.js';
import { offerFromWorker, offerInPage } from './page.js';
import { watchThree } from './three-devtools.js';

interface DropInOptions extends TrackOptions {
  /** With false, the page gets no button. */
  readonly button?: boolean;
}

const scope = globalThis as { vkledger?: object; vkledgerOptions?: DropInOptions };
/** A page may run for days. */
const defaultWindowBytes = 64 * 2 ** 20;

function install(): void {
  const trackers: Tracker[] = [];
  const traces = (): Uint8Array[] => trackers.map((tracker) => tracker.bytes());
  const inNode = !globalThis.document && globalThis.process?.versions?.node !== undefined;
  const written = inNode ? process.env.VKLEDGER_OPTIONS : globalThis.document?.currentScript?.dataset.options;
  const optionsNow = (): DropInOptions => ({ ...JSON.parse(written || '{}'), ...scope.vkledgerOptions });

  const page = globalThis.document && offerInPage(traces, () => optionsNow().button !== false);
  const announce = inNode ? undefined : (page?.show ?? offerFromWorker(traces));
  if (inNode) writeAtExit(traces);
  scope.vkledger = { trackers, download: page?.download };
  const deviceTracked = watchThree();

  function track(device: GPUDevice): GPUDevice {
    try {
      const { button: _, ...options } = optionsNow();
      const tracker = trackDevice(device, { windowBytes: defaultWindowBytes, ...options });
      trackers.push(tracker);
      deviceTracked(device, tracker);
      announce?.();
    } catch (error) {
      console.error(`vkledger: this device is not tracked: ${messageOf(error)}`);
    }
    return device;
  }

  const watched = new WeakSet<object>();
  function watchAdapters({ prototype }: { prototype: object }): void {
    if (watched.has(prototype)) return;
    watched.add(prototype);
    wrapMethod(
      prototype,
      'requestDevice',
      (original) =>
        function (...args) {
          return original.apply(this, args).then(track);
        },
    );
  }
  if (globalThis.GPUAdapter) watchAdapters(GPUAdapter);
  if (inNode) watchDawn(watchAdapters);
}

if (scope.vkledger === undefined) install();
