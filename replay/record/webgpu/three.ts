// three.js makes its buffers and textures inside `render()`, long after the line that asked for them. So the stack is
// taken where the attribute, texture or mesh is constructed, and stands in for the later one.

import { invalidArgument, show } from '../../../src/internal.js';
import type { DeviceRecord } from './device-record.js';
import { internalsOf } from './internals.js';
import { type Method, wrapMethod } from './patch.js';
import type { Tracker } from './types.js';

/** The classes whose objects hold GPU memory. Each constructor sets `is…` on its object. */
const classNames = ['BufferAttribute', 'InterleavedBuffer', 'Texture', 'Mesh', 'Line', 'Points', 'Sprite'];
/** The backend's methods that make a resource for their first argument. */
const makers = [
  'createAttribute',
  'createIndexAttribute',
  'createStorageAttribute',
  'createIndirectStorageAttribute',
  'createTexture',
];

/** '' for an object that was not in the sample. */
const origins = new WeakMap<object, string>();
const watchedPrototypes = new WeakSet<object>();
let records: DeviceRecord[] = [];

/** A module's exports cannot be replaced, but a setter on the prototype runs inside each constructor. */
function watchConstruction(prototype: object, flag: string): void {
  if (watchedPrototypes.has(prototype)) return;
  watchedPrototypes.add(prototype);
  function set(this: object, value: unknown): void {
    Object.defineProperty(this, flag, { value, writable: true, enumerable: true, configurable: true });
    const record = records.findLast(({ active }) => active);
    if (record) origins.set(this, record.stacks.sample(set) ?? '');
  }
  Object.defineProperty(prototype, flag, { set, configurable: true });
}

/** Resources that the method makes get the stack that `originOf` gives for its first argument. */
function attribute(record: DeviceRecord, originOf: Method): (original: Method) => Method {
  return (original) =>
    function (...args) {
      const outer = record.origin;
      record.origin = originOf(args[0]);
      try {
        return original.apply(this, args);
      } finally {
        record.origin = outer;
      }
    };
}

/**
 * Has a tracker name the line that made a three.js geometry, texture or mesh, and not the `render()` that uploaded it.
 * It holds for those that are constructed from now on.
 * @param three The module: `import * as THREE from 'three/webgpu'`.
 * @param renderer A `WebGPURenderer` on the tracked device.
 */
export function trackThree(three: object, renderer: object, tracker: Tracker): void {
  const classes = three as Record<string, { prototype: object } | undefined> | undefined;
  const backend = (renderer as { backend?: { isWebGPUBackend?: boolean; device?: object } } | undefined)?.backend;
  const { record, device } = internalsOf(tracker) ?? {};
  const refuse = (problem: string) => invalidArgument('trackThree', problem);
  if (!classes?.BufferAttribute) throw refuse(`it takes the module 'three/webgpu' first, not ${show(three)}`);
  if (!backend) throw refuse(`it takes a WebGPURenderer second, not ${show(renderer)}`);
  if (!backend.isWebGPUBackend) throw refuse('the renderer has fallen back to WebGL, where nothing can be tracked');
  if (!record) throw refuse(`it takes what trackDevice gave third, not ${show(tracker)}`);
  if (backend.device && backend.device !== device?.deref()) throw refuse("the tracker is not of the renderer's device");

  records = [...records.filter(({ active }) => active), record];
  for (const name of classNames) if (classes[name]) watchConstruction(classes[name].prototype, `is${name}`);
  // An interleaved attribute is a view of its `data`.
  const ofSource = attribute(record, (source) => origins.get(source) ?? origins.get(source?.data));
  for (const name of makers) wrapMethod(backend, name, ofSource);

  // Each mesh that is drawn gets uniform buffers of its own, beside those that all share.
  let drawing: object | undefined;
  wrapMethod(
    renderer,
    'renderObject',
    (original) =>
      function (...args) {
        const outer = drawing;
        drawing = args[0];
        try {
          return original.apply(this, args);
        } finally {
          drawing = outer;
        }
      },
  );
  const ofMesh = attribute(record, (binding) => (binding?.groupNode?.shared ? undefined : origins.get(drawing ?? {})));
  wrapMethod(backend, 'createUniformBuffer', ofMesh);
}
