import { type DriverFailure, driverFailures, invalidArgument } from '../events/errors.js';
import { choice, findProblem, flag, optional, recordOf, type Shape, whole } from '../events/fields.js';

/** The driver calls that can fail, each with the failure that it gives unless another is chosen. */
const usualFailures = {
  allocateMemory: 'OUT_OF_DEVICE_MEMORY',
  exportMemory: 'TOO_MANY_OBJECTS',
  mapMemory: 'MEMORY_MAP_FAILED',
  flushMemory: 'OUT_OF_HOST_MEMORY',
  invalidateMemory: 'OUT_OF_HOST_MEMORY',
  createBuffer: 'OUT_OF_HOST_MEMORY',
  getDeviceBufferMemoryRequirements: 'OUT_OF_HOST_MEMORY',
  bindBufferMemory: 'OUT_OF_DEVICE_MEMORY',
  createImage: 'OUT_OF_HOST_MEMORY',
  getDeviceImageMemoryRequirements: 'OUT_OF_HOST_MEMORY',
  bindImageMemory: 'OUT_OF_DEVICE_MEMORY',
  submit: 'OUT_OF_DEVICE_MEMORY',
} as const satisfies Record<string, DriverFailure>;

/** The name of a driver call that can be made to fail. */
export type FallibleCall = keyof typeof usualFailures;
/** The names of the driver calls that can be made to fail. */
export const fallibleCalls = Object.keys(usualFailures) as readonly FallibleCall[];

const faultFields = {
  /** Left out, any call that can fail. */
  call: optional(choice(fallibleCalls)),
  /** Which of the matching calls from now on fails. The default is 1: the next. */
  nth: optional(whole),
  /** Fail every later matching call too. */
  persistent: optional(flag),
  /** The default is the call's usual failure. */
  code: optional(choice(driverFailures)),
};
/** Which driver calls are to fail, and how. */
export type Fault = Shape<typeof faultFields>;

/** A failure that a `Fault` caused. */
export interface InjectedFailure {
  readonly call: FallibleCall;
  readonly code: DriverFailure;
}

/** The faults that wait for their call. */
export class Faults {
  callCount = 0;
  failureCount = 0;
  last: InjectedFailure | undefined;
  readonly #waiting = new Set<{ readonly fault: Fault; callsLeft: number }>();

  add(fault: Fault): void {
    const problem =
      findProblem(recordOf(faultFields), fault, 'fault') ?? (fault.nth === 0 && 'fault.nth counts from 1');
    if (problem) throw invalidArgument('failCalls', problem);
    this.#waiting.add({ fault: { ...fault }, callsLeft: fault.nth ?? 1 });
  }

  clear(): void {
    this.#waiting.clear();
  }

  /** Counts a call, and gives its failure if it is to fail. */
  next(call: FallibleCall): DriverFailure | undefined {
    this.callCount++;
    if (this.#waiting.size === 0) return undefined;
    let code: DriverFailure | undefined;
    for (const entry of this.#waiting) {
      const { fault } = entry;
      if ((fault.call ?? call) !== call || --entry.callsLeft > 0) continue;
      code ??= fault.code ?? usualFailures[call];
      if (!fault.persistent) this.#waiting.delete(entry);
    }
    if (code !== undefined) {
      this.failureCount++;
      this.last = { call, code };
    }
    return code;
  }
}
