// three.js makes its buffers and textures inside `render()`, long after the line that asked for them. So the stack is
// taken where the geometry, texture or mesh is constructed, and stands in for the later one.

import { invalidArgument, show } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { CreationSite, DeviceRecord } from './device-record.js';
import { internalsOf } from './internals.js';
import { type Method, wrapMethod } from './patch.js';
import type { Tracker } from './types.js';

interface Source {
  readonly isInterleavedBufferAttribute?: boolean;
  readonly data?: object;
  readonly renderTarget?: { readonly texture?: object } | null;
}

/** @internal */
export interface ThreeRenderer {
  readonly backend: { readonly isWebGPUBackend?: boolean; readonly device?: object };
}

/**
 * The classes whose objects hold GPU memory. A plain attribute is not among them, but shares its geometry's stack,
 * which spares several for each geometry. With a class goes a method, if it has one, that no class above it has.
 */
const classMethods = {
  BufferGeometry: 'setAttribute',
  Texture: 'transformUv',
  Mesh: 'updateMorphTargets',
  Line: 'updateMorphTargets',
  Points: 'updateMorphTargets',
  Sprite: undefined,
  InstancedBufferAttribute: undefined,
  StorageBufferAttribute: undefined,
};
/** The backend's methods that make a buffer for their first argument. */
const attributeMakers = [
  'createAttribute',
  'createIndexAttribute',
  'createStorageAttribute',
  'createIndirectStorageAttribute',
];

/** Null for an object that was not in the sample. */
const origins = new WeakMap<object, Stack | null>();
const watchedPrototypes = new WeakSet<object>();
let records: DeviceRecord[] = [];

/** A module's exports cannot be replaced, but each constructor sets a flag, and so runs a setter on the prototype. */
function watchConstruction(prototype: object, flag: string): void {
  if (watchedPrototypes.has(prototype)) return;
  watchedPrototypes.add(prototype);
  // Another copy of this package, such as the drop-in script's, may be watching too.
  const earlier = Object.getOwnPropertyDescriptor(prototype, flag)?.set;
  function set(this: object, value: unknown): void {
    if (earlier) earlier.call(this, value);
    else Object.defineProperty(this, flag, { value, writable: true, enumerable: true, configurable: true });
    noteOrigin(this, set);
  }
  Object.defineProperty(prototype, flag, { set, configurable: true });
  if (flag !== 'isBufferGeometry') return;
  wrapMethod(
    prototype,
    'setAttribute',
    adopting((geometry, name) => geometry.attributes[name]),
  );
  wrapMethod(
    prototype,
    'setIndex',
    adopting((geometry) => geometry.index),
  );
}

function noteOrigin(object: object, callee: Method): void {
  const record = records.findLast(({ active }) => active);
  if (record) origins.set(object, record.stacks.sample(callee) ?? null);
}

/** An interleaved attribute is a view of its `data`, and a render target gets its depth texture only when drawn to. */
const holderOf = (source: Source | undefined): object | undefined =>
  source?.isInterleavedBufferAttribute ? source.data : (source?.renderTarget?.texture ?? source);

/** For a method that puts an attribute into a geometry's slot. One that replaces another gets a stack of its own. */
function adopting(slot: Method): (original: Method) => Method {
  return (original) =>
    function adopt(...args) {
      const old = slot(this, args[0]);
      const result = original.apply(this, args);
      const added = holderOf(slot(this, args[0]));
      if (!added || origins.has(added)) return result;
      const origin = old ? undefined : origins.get(this);
      if (origin === undefined) noteOrigin(added, adopt);
      else origins.set(added, origin);
      return result;
    };
}

/** An object that was constructed unseen leads to its class, so that the next one is seen even without the module. */
function learnClassOf(object: object | undefined): void {
  if (!object || origins.has(object)) return;
  for (const [name, method] of Object.entries(classMethods)) {
    if (!Object.hasOwn(object, `is${name}`) || (method && !(method in object))) continue;
    let prototype = Object.getPrototypeOf(object);
    while (method && method in Object.getPrototypeOf(prototype)) prototype = Object.getPrototypeOf(prototype);
    watchConstruction(prototype, `is${name}`);
  }
}

function stackOf(object: object | undefined): Stack | null | undefined {
  learnClassOf(object);
  learnClassOf((object as { geometry?: object } | undefined)?.geometry);
  return object && origins.get(object);
}

/** Resources that the method makes get the origin that `find` gives for its first argument. */
function attribute(record: DeviceRecord, find: (source: never) => CreationSite): (original: Method) => Method {
  return (original) =>
    function (...args) {
      const outer = record.origin;
      record.origin = find(args[0] as never);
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
  const backend = (renderer as ThreeRenderer | undefined)?.backend;
  const { record, device } = internalsOf(tracker) ?? {};
  const refuse = (problem: string) => invalidArgument('trackThree', problem);
  if (!classes?.BufferGeometry) throw refuse(`it takes the module 'three/webgpu' first, not ${show(three)}`);
  if (!backend) throw refuse(`it takes a WebGPURenderer second, not ${show(renderer)}`);
  if (!backend.isWebGPUBackend) throw refuse('the renderer has fallen back to WebGL, where nothing can be tracked');
  if (!record) throw refuse(`it takes what trackDevice gave third, not ${show(tracker)}`);
  if (backend.device && backend.device !== device?.deref()) throw refuse("the tracker is not of the renderer's device");

  for (const name in classMethods) if (classes[name]) watchConstruction(classes[name].prototype, `is${name}`);
  followRenderer(renderer as ThreeRenderer, record);
}

/** @internal */
export function followRenderer(renderer: ThreeRenderer, record: DeviceRecord): void {
  records = [...records.filter(({ active }) => active), record];
  let drawing: { readonly name?: string; readonly geometry?: { readonly name?: string } } | undefined;
  // A loader's geometry has no line of the program's in its stack, but its mesh has a name.
  const ofAttribute = attribute(record, (source: Source) => {
    return { stack: stackOf(holderOf(source)), name: drawing?.geometry?.name || drawing?.name };
  });
  for (const name of attributeMakers) wrapMethod(renderer.backend, name, ofAttribute);
  const ofTexture = attribute(record, (source: Source) => ({ stack: stackOf(holderOf(source)) }));
  wrapMethod(renderer.backend, 'createTexture', ofTexture);

  // Each mesh that is drawn gets uniform buffers of its own, beside those that all share.
  const ofMesh = attribute(record, (binding?: { groupNode?: { shared?: boolean } }) => {
    return { stack: binding?.groupNode?.shared ? undefined : stackOf(drawing) };
  });
  wrapMethod(renderer.backend, 'createUniformBuffer', ofMesh);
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
}
