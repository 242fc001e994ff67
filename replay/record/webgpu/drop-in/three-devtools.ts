// three.js announces each renderer to a global, for its developer tools. That gives a page that cannot be changed what
// `trackThree` gives.

import { internalsOf } from '../internals.js';
import { afterMethod } from '../patch.js';
import { followRenderer, type ThreeRenderer } from '../three.js';
import type { Tracker } from '../types.js';

const scope = globalThis as { __THREE_DEVTOOLS__?: EventTarget };

/** Gives the function that is to be told of each tracked device. */
export function watchThree(): (device: object, tracker: Tracker) => void {
  const trackers = new WeakMap<object, Tracker>();
  scope.__THREE_DEVTOOLS__ ??= new EventTarget();
  scope.__THREE_DEVTOOLS__.addEventListener('observe', (event) => {
    const renderer = (event as CustomEvent<Partial<ThreeRenderer> | undefined>).detail;
    const backend = renderer?.backend;
    if (!backend?.isWebGPUBackend) return;
    const follow = (): void => {
      const record = internalsOf(backend.device && trackers.get(backend.device))?.record;
      if (record) followRenderer(renderer as ThreeRenderer, record);
    };
    // The backend gets its device there. The renderer reports a failure itself.
    afterMethod(backend, 'init', (_backend, done: Promise<void>) => done.then(follow, () => {}));
  });
  return (device, tracker) => trackers.set(device, tracker);
}
