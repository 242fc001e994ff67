import { AllocatorError } from '../events/errors.js';
import type { Fence } from './device.js';

/** One recorded command. It looks its resources up when it runs, so one that was destroyed meanwhile is an error. */
export type SimulatedCommand = () => void;

/** The command buffers of a simulated device, and the submissions that wait their turn. */
export class SimulatedQueue {
  /** While set, a submission runs only when something waits for it. */
  isPaused = false;
  readonly #recorded = new Map<bigint, SimulatedCommand[]>();
  readonly #waiting: (() => void)[] = [];

  record(commandBuffer: bigint, command: SimulatedCommand): void {
    this.#recorded.set(commandBuffer, [...(this.#recorded.get(commandBuffer) ?? []), command]);
  }

  /** Gives and forgets what a command buffer holds. */
  take(commandBuffer: bigint): SimulatedCommand[] {
    const commands = this.#recorded.get(commandBuffer) ?? [];
    this.#recorded.delete(commandBuffer);
    return commands;
  }

  /** Runs all that waits, and then these. */
  run(commands: readonly SimulatedCommand[]): void {
    while (this.#waiting.length > 0) this.#waiting.shift()?.();
    for (const command of commands) command();
  }

  start(commands: readonly SimulatedCommand[]): Fence {
    let outcome: ReturnType<Fence['poll']> = 'running';
    this.#waiting.push(() => {
      try {
        for (const command of commands) command();
        outcome = 'finished';
      } catch (error) {
        // A real GPU would have read or written memory that is not the resource's.
        if (!(error instanceof AllocatorError)) throw error;
        outcome = 'DEVICE_LOST';
      }
    });
    const wait: Fence['wait'] = () => {
      while (outcome === 'running') this.#waiting.shift()?.();
      return outcome;
    };
    return { wait, poll: () => (this.isPaused ? outcome : wait()) };
  }
}
