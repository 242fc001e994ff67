import type { DeviceProfile } from '../../src/index.js';
import { MiB } from '../../src/internal.js';
import type { Dice } from './dice.js';
import type { Scenario, Step } from './scenario.js';
import { madeUpDevices, type Stage } from './setups.js';
import type { Swarm } from './swarm.js';

/** Gives a recorded program's steps with some dropped, some resized, and made-up ones between them. */
export class Mutator {
  private readonly end: number;
  private readonly dropped: number;
  private readonly resized: number;
  private readonly added: number;
  private position: number;

  constructor(
    private readonly dice: Dice,
    private readonly from: Scenario,
    maxSteps: number,
  ) {
    const { length } = from.steps;
    this.position = length > maxSteps && dice.chance(0.7) ? dice.below(length - maxSteps) : 0;
    this.end = Math.min(length, this.position + maxSteps);
    this.dropped = dice.pick([0, 0.02, 0.3]);
    this.resized = dice.pick([0, 0.05, 0.5]);
    this.added = dice.pick([0.02, 0.2, 0.6]);
    const sizes = from.steps
      .slice(this.position, this.end)
      .map((step) => (step.requirements ?? step.buffer)?.size ?? 0);
    const largest = sizes.reduce((most, size) => Math.max(most, size), 512);
    dice.span = from.virtual?.size ?? 2 ** Math.ceil(Math.log2(Math.min(largest, 256 * MiB)));
    dice.reserveLabels(from.steps.reduce((most, step) => Math.max(most, step.makes ?? 0), 0));
  }

  /** The recorded device, or one of those that were asked for. */
  drawStage(devices: readonly (string | DeviceProfile)[]): Stage {
    const { dice } = this;
    const { steps: _, ...recorded } = this.from;
    const others = devices.filter((device) => !madeUpDevices.includes(device as string));
    if (recorded.virtual || others.length === 0) return recorded;
    const device = dice.pick(others);
    dice.isReal = device === 'vulkan';
    return { device };
  }

  next(swarm: Swarm): Step | undefined {
    const { dice } = this;
    if (dice.chance(this.added)) return swarm.next();
    while (dice.chance(this.dropped)) this.position++;
    if (this.position >= this.end) return undefined;
    const step = this.from.steps[this.position++];
    const { requirements, buffer } = step;
    if (!dice.chance(this.resized)) return step;
    if (requirements) return { ...step, requirements: { ...requirements, size: this.resize(requirements.size) } };
    return buffer ? { ...step, buffer: { ...buffer, size: this.resize(buffer.size) } } : step;
  }

  private resize(size: number): number {
    const changed = this.dice.pick([size - 1, size + 1, size * 2, Math.floor(size / 2), this.dice.spread(size)]);
    return Math.max(1, Math.min(changed, Number.MAX_SAFE_INTEGER));
  }
}
