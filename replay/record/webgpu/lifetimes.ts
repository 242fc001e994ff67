// Follows an object from its creation to `destroy()` or the garbage collector, without keeping it alive.

import type { DeviceRecord } from './device-record.js';
import { afterMethod, peek } from './patch.js';
import { resourceNameOf, type TrackedResource } from './resources.js';

/** One tracker's record of an object, and the next tracker's of the same object. */
interface Entry {
  readonly record: DeviceRecord;
  readonly resource: TrackedResource;
  next: Entry | undefined;
}

/**
 * Stands for an object's memory. Programs often keep only a texture's view, or a buffer's bind group, and the memory
 * then outlasts the object. So whatever holds the memory holds this, and this is what is watched for collection.
 */
interface Life {
  /** Undefined once the memory is given up, and for what only holds the lives of others. */
  first: Entry | undefined;
  readonly held?: Iterable<Life | undefined>;
}

class Adopter {
  constructor(object: object) {
    // biome-ignore lint/correctness/noConstructorReturn: a subclass's private field then goes on this object.
    return object;
  }
}

/** Keeps a life in a private field of another's object. No program can see it, and it costs far less than a WeakMap. */
class Lives extends Adopter {
  #life: Life | undefined;

  static get(value: unknown): Life | undefined {
    return typeof value === 'object' && value !== null && #life in value ? value.#life : undefined;
  }

  static set(object: object, life: Life): void {
    (#life in object ? object : new Lives(object)).#life = life;
  }
}

const watchedPrototypes = new WeakSet<object>();

let registry: FinalizationRegistry<Entry> | undefined;

function end(first: Entry, how: 'destroyed' | 'collected'): void {
  for (let entry: Entry | undefined = first; entry; entry = entry.next) entry.record.ended(entry.resource, how);
}

/** Ties a resource to the object that stands for it. */
export function follow(object: object, record: DeviceRecord, resource: TrackedResource): void {
  const known = Lives.get(object)?.first;
  const entry = { record, resource, next: known?.next };
  if (known) {
    known.next = entry;
    return;
  }
  const life = { first: entry };
  Lives.set(object, life);
  registry ??= new FinalizationRegistry((first) => end(first, 'collected'));
  // It is never unregistered, which would cost more than the call that finds the resource destroyed.
  registry.register(life, entry);
}

/** The program has given up the object's memory. */
export function releaseResource(object: object): void {
  const life = Lives.get(object);
  if (life?.first === undefined) return;
  end(life.first, 'destroyed');
  life.first = undefined;
}

function note(object: object, is: 'mapped' | 'unmapped' | 'named', name?: string): void {
  for (let entry = Lives.get(object)?.first; entry; entry = entry.next) {
    if (entry.record.active) entry.record.journal.add({ is, resource: entry.resource, name });
  }
}

/**
 * Watches the methods of all objects of this one's class. A class is patched once and for good, which is much quicker
 * than patching each object, and does nothing for an object that is not followed. Gives the prototype, if the
 * methods are that one's.
 */
export function watchClassOf(object: object): object | undefined {
  const holder = Object.hasOwn(object, 'destroy') ? object : Object.getPrototypeOf(object);
  if (!watchedPrototypes.has(holder)) watchMethods(holder);
  watchedPrototypes.add(holder);
  return holder === object ? undefined : holder;
}

function watchMethods(holder: GPUBuffer): void {
  afterMethod(holder, 'destroy', releaseResource);
  afterMethod(holder, 'unmap', (buffer) => note(buffer, 'unmapped'));
  // From the call on. Waiting for its promise would hide a rejection that nobody handles, or else delay the program.
  afterMethod(holder, 'mapAsync', (buffer) => buffer.mapState !== 'unmapped' && note(buffer, 'mapped'));
  afterMethod(holder, 'createView', (texture, view) => {
    const life = Lives.get(texture);
    if (life) Lives.set(view, { first: undefined, held: [life] });
  });
  const { get, set } = Object.getOwnPropertyDescriptor(holder, 'label') ?? {};
  if (get === undefined || set === undefined) return;
  Object.defineProperty(holder, 'label', {
    set(label) {
      set.call(this, label);
      if (Lives.get(this)) note(this, 'named', resourceNameOf(get.call(this)));
    },
  });
}

/** Has a bind group hold the memory of its entries. */
export function holdEntries(group: object, descriptor: object): void {
  const entries = peek(descriptor, 'entries');
  if (!Array.isArray(entries)) return;
  const held = Object.keys(entries).map((index) => {
    const resource = peek(peek(entries, index), 'resource');
    return Lives.get(resource) ?? Lives.get(peek(resource, 'buffer'));
  });
  Lives.set(group, { first: undefined, held });
}

/** Has the bundle that an encoder makes hold the memory that it draws from. */
export function holdBundled(encoder: object): void {
  const held = new Set<Life | undefined>();
  for (const name of ['setBindGroup', 'setVertexBuffer', 'setIndexBuffer', 'drawIndirect', 'drawIndexedIndirect']) {
    afterMethod(encoder, name, (_encoder, _result, [first, second]) => held.add(Lives.get(first) ?? Lives.get(second)));
  }
  afterMethod(encoder, 'finish', (_encoder, bundle) => Lives.set(bundle, { first: undefined, held }));
}
