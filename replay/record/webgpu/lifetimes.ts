// Follows an object from its creation to `destroy()` or the garbage collector, without keeping it alive.

import type { DeviceRecord } from './device-record.js';
import { afterMethod } from './patch.js';
import { nameOf, type Resource } from './resources.js';

/** One tracker's record of an object, and the next tracker's of the same object. */
interface Entry {
  readonly record: DeviceRecord;
  readonly resource: Resource;
  next: Entry | undefined;
}

/**
 * Stands for an object's memory. Programs often keep only a texture's view, or a buffer's bind group, and the memory
 * then outlasts the object. So whatever holds the memory holds this, and this is what is watched for collection.
 */
interface Life {
  readonly first: Entry;
}

const lives = new WeakMap<object, Life>();
/** What a view, a bind group or a render bundle holds: lives, and what others of these hold. */
const holdings = new WeakMap<object, object>();
const watchedPrototypes = new WeakSet<object>();

let registry: FinalizationRegistry<Entry> | undefined;

function end(first: Entry, how: 'destroyed' | 'collected'): void {
  for (let entry: Entry | undefined = first; entry; entry = entry.next) entry.record.ended(entry.resource, how);
}

/** Ties a resource to the object that stands for it. */
export function follow(object: object, record: DeviceRecord, resource: Resource): void {
  const known = lives.get(object)?.first;
  const entry = { record, resource, next: known?.next };
  if (known) {
    known.next = entry;
    return;
  }
  const life = { first: entry };
  lives.set(object, life);
  registry ??= new FinalizationRegistry((first) => end(first, 'collected'));
  registry.register(life, entry, entry);
}

/** The program has given up the object's memory. */
export function release(object: object): void {
  const first = lives.get(object)?.first;
  if (first === undefined) return;
  lives.delete(object);
  registry?.unregister(first);
  end(first, 'destroyed');
}

function note(object: object, is: 'mapped' | 'unmapped' | 'named', name?: string): void {
  for (let entry = lives.get(object)?.first; entry; entry = entry.next) {
    if (entry.record.active) entry.record.journal.add({ is, resource: entry.resource, name });
  }
}

/** Gives undefined for anything that holds no tracked memory, such as a number. */
const holdingOf = (value: unknown): object | undefined => lives.get(value as object) ?? holdings.get(value as object);

/**
 * Watches the methods of all objects of this one's class. A class is patched once and for good, which is much quicker
 * than patching each object, and does nothing for an object that is not followed.
 */
export function watchClassOf(object: object): void {
  const holder = Object.hasOwn(object, 'destroy') ? object : Object.getPrototypeOf(object);
  if (watchedPrototypes.has(holder)) return;
  watchedPrototypes.add(holder);
  afterMethod(holder, 'destroy', release);
  afterMethod(holder, 'unmap', (buffer) => note(buffer, 'unmapped'));
  // From the call on. Waiting for its promise would hide a rejection that nobody handles, or else delay the program.
  afterMethod<GPUBuffer>(holder, 'mapAsync', (buffer) => buffer.mapState !== 'unmapped' && note(buffer, 'mapped'));
  afterMethod(holder, 'createView', (texture, view) => {
    const life = lives.get(texture);
    if (life) holdings.set(view, life);
  });
  const { get, set } = Object.getOwnPropertyDescriptor(holder, 'label') ?? {};
  if (get === undefined || set === undefined) return;
  Object.defineProperty(holder, 'label', {
    set(label) {
      set.call(this, label);
      if (lives.has(this)) note(this, 'named', nameOf(get.call(this)));
    },
  });
}

/** A property's value, without running a getter of the program's a second time. */
const own = (object: object, key: string) => Object.getOwnPropertyDescriptor(object, key)?.value;

/** Has a bind group hold the memory of its entries. */
export function holdEntries(group: object, descriptor: object): void {
  const entries: unknown = own(descriptor, 'entries');
  if (!Array.isArray(entries)) return;
  const held = entries.map((entry) => {
    const resource = own(entry, 'resource');
    return resource && (holdingOf(resource) ?? holdingOf(own(resource, 'buffer')));
  });
  holdings.set(group, held);
}

/** Has the bundle that an encoder makes hold the memory that it draws from. */
export function holdBundled(encoder: object): void {
  const held = new Set<object | undefined>();
  for (const name of ['setBindGroup', 'setVertexBuffer', 'setIndexBuffer', 'drawIndirect', 'drawIndexedIndirect']) {
    afterMethod(encoder, name, (_encoder, _result, [first, second]) => held.add(holdingOf(first) ?? holdingOf(second)));
  }
  afterMethod(encoder, 'finish', (_encoder, bundle) => holdings.set(bundle, held));
}
