// Wraps the calls that make a buffer, a texture or a query set.

import { formatBytes, show } from '../../../src/internal.js';
import { messageOf } from '../../trace/limits.js';
import type { DeviceRecord } from './device-record.js';
import type { ErrorScopes } from './error-scopes.js';
import { follow, watchClassOf } from './lifetimes.js';
import { type Method, peek, wrapMethod } from './patch.js';
import {
  type Failure,
  type Limits,
  resourceNameOf,
  type TrackedResource,
  type TrackedResourceType,
} from './resources.js';

interface Destroyable {
  destroy(): void;
}

/** Why the options have this request fail, if they do. */
function refusalOf({ options, requestCount, liveBytes }: DeviceRecord, size: number): Failure['cause'] | undefined {
  const { failAt, failFrom = Number.POSITIVE_INFINITY, limit = Number.POSITIVE_INFINITY } = options;
  if (requestCount === failAt || requestCount >= failFrom) return 'injected';
  return size > 0 && liveBytes + size > limit ? 'limit' : undefined;
}

function refusalMessage(
  record: DeviceRecord,
  call: string,
  { name, size }: TrackedResource,
  cause: Failure['cause'],
): string {
  const request = `${call}${name ? ` of ${show(name)}` : ''} asks for ${formatBytes(size)}`;
  const { options, liveBytes, requestCount } = record;
  return cause === 'limit'
    ? `vkledger: ${request}, with ${formatBytes(liveBytes)} live and a limit of ${formatBytes(options.limit ?? 0)}.`
    : `vkledger: ${request}, and is failed on purpose, as request ${requestCount}.`;
}

/** `mappedAtCreation` throws this for a size that is no multiple of 4, and when the page cannot have that much. */
const isRefusedMapping = (error: unknown, descriptor: unknown): boolean =>
  error instanceof RangeError && Number(peek(descriptor, 'size')) % 4 === 0;

/** Gives the function that takes the wrapper off. */
export function watchCreation<T extends Destroyable>(
  device: GPUDevice,
  record: DeviceRecord,
  scopes: ErrorScopes,
  limits: Limits,
  type: TrackedResourceType<T>,
): () => void {
  let watchedClass: object | undefined;

  /** What a device gives when it has no memory: an object that looks as asked for, and is invalid wherever it is used. */
  function invalidStandInOf(object: T, create: Method): T {
    const [descriptor, spoilt] = type.invalidStandIn(object);
    scopes.push('validation');
    const standIn = create.call(device, { ...descriptor, ...spoilt });
    scopes.pop();
    for (const key in spoilt) Object.defineProperty(standIn, key, { value: object[key], configurable: true });
    object.destroy();
    return standIn;
  }

  /** The device tells which call failed only to a scope round that call. The program then gets the error from us. */
  function awaitVerdict(resource: TrackedResource, verdict: Promise<GPUError | null>): void {
    const handled = scopes.catching;
    resource.unsure = true;
    scopes.raise(
      verdict.then((error) => {
        record.settled(resource, error ? { cause: 'device', handled } : undefined);
        return error;
      }),
    );
  }

  function wrap(create: Method): Method {
    return function tracked(this: unknown, ...args: unknown[]): T {
      if (!record.active || record.lost) return create.apply(this, args);
      // A scope costs twice as much as the call itself, and small resources are seldom the first to fail.
      const isWatched = record.ranOut || type.looksLarge(args[0]);
      let object: T;
      if (isWatched) scopes.push('out-of-memory');
      try {
        object = create.apply(this, args);
      } catch (error) {
        if (isWatched) scopes.raise(scopes.pop());
        if (isRefusedMapping(error, args[0]))
          record.couldNotMap(messageOf(error), record.origin.stack ?? record.stacks.capture(tracked));
        throw error;
      }
      const verdict = isWatched ? scopes.pop() : undefined;

      record.requestCount++;
      const resource = type.describe(object);
      const problem = type.findProblem(resource, limits);
      const cause = problem ? undefined : refusalOf(record, resource.size);
      const { stacks } = record;
      const { stack: origin, name } = record.origin;
      if (typeof name === 'string') resource.name ??= resourceNameOf(name);
      if (isWatched || problem || cause) resource.stack = origin ?? stacks.capture(tracked);
      else resource.stack = origin === undefined ? stacks.sample(tracked) : (origin ?? undefined);

      if (problem) {
        const message = `${resource.name ? show(resource.name) : 'The resource'} is invalid: ${problem}.`;
        record.callFailed(type.call, 'INVALID_ARGUMENT', message, resource.stack);
        if (verdict) scopes.raise(verdict);
        return object;
      }
      if (cause) {
        const standIn = invalidStandInOf(object, create);
        record.refused(resource, { cause, handled: scopes.catching });
        scopes.raise(Promise.resolve(new GPUOutOfMemoryError(refusalMessage(record, type.call, resource, cause))));
        return standIn;
      }
      if (verdict) awaitVerdict(resource, verdict);
      if (Object.getPrototypeOf(object) !== watchedClass) watchedClass = watchClassOf(object);
      follow(object, record, resource);
      record.created(resource);
      return object;
    };
  }

  return wrapMethod(device, type.call, wrap);
}
