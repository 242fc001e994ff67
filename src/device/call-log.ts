import type { Device } from './device.js';
import { fallibleCalls } from './faults.js';

const loggedCalls = [
  ...fallibleCalls,
  'getBudgets',
  'freeMemory',
  'unmapMemory',
  'destroyBuffer',
  'getBufferMemoryRequirements',
  'destroyImage',
  'getImageMemoryRequirements',
  'recordCopies',
] as const;

/** One call of a `Device` method that stands for a Vulkan command. */
export interface LoggedCall {
  readonly call: (typeof loggedCalls)[number];
  readonly args: readonly unknown[];
  readonly result: unknown;
}

/** Shadows the device's methods with ones that append to `log`, so that a device with no log pays nothing. */
export function startLogging(device: Device, log: LoggedCall[]): void {
  for (const call of loggedCalls) {
    const method = Object.getPrototypeOf(device)[call] as (...args: unknown[]) => unknown;
    const value = (...args: unknown[]) => {
      const result = method.apply(device, args);
      log.push({ call, args: args.map(snapshot), result });
      return result;
    };
    Object.defineProperty(device, call, { value, configurable: true, writable: true });
  }
}

export function stopLogging(device: Device): void {
  for (const call of loggedCalls) Reflect.deleteProperty(device, call);
}

/** Callers may reuse their argument objects. */
function snapshot(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(snapshot);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, snapshot(each)]));
}
