import type { DeviceProfile } from '../../src/index.js';
import { Dice } from './dice.js';
import { Mutator } from './mutate.js';
import type { Reach } from './reach.js';
import { type Outcome, openSession, type RunOptions, runSteps, usualTimeoutMs } from './run.js';
import type { Scenario, Step } from './scenario.js';
import { drawStage } from './setups.js';
import { Swarm } from './swarm.js';

/** Which scenarios to make. */
export interface ScenarioOptions extends RunOptions {
  /**
   * Names of built-in GPUs, profiles, `generated`, `virtual` or `vulkan`. By default half the runs are on generated
   * GPUs, a quarter on built-in ones and a quarter on virtual blocks.
   */
  readonly devices?: readonly (string | DeviceProfile)[];
  /** The most steps in a run. The default is 5000. */
  readonly maxSteps?: number;
  /** Mutate this scenario, from `scenarioOfTrace`, in place of starting from nothing. */
  readonly from?: Scenario;
}

/**
 * Makes one run of a seed, and checks it as it goes. Each step is drawn from the state that those before it left, which
 * is how a request gets the exact size of a hole.
 */
export function generate(
  seed: number,
  run: number,
  reach: Reach,
  options: ScenarioOptions,
): { scenario: Scenario; outcome: Outcome } {
  const { devices = [], maxSteps = 5000, from, vulkan } = options;
  const dice = new Dice(seed, run);
  const mutator = from && new Mutator(dice, from, maxSteps);
  const stage = mutator?.drawStage(devices) ?? drawStage(dice, devices, vulkan?.profile);
  const most = Math.min(maxSteps, { short: 40, medium: 600, long: maxSteps }[dice.length]);
  const length = dice.between(Math.ceil(most / 8), most);
  const session = openSession(stage, reach, options);
  const swarm = new Swarm(dice, session, length);
  const steps: Step[] = [];
  const next = (): Step | undefined => {
    const step = mutator ? mutator.next(swarm) : steps.length < length ? swarm.next() : undefined;
    if (step) steps.push(step);
    return step;
  };
  const outcome = runSteps(session, next, false, options.timeoutMs ?? usualTimeoutMs(mutator ? maxSteps : length));
  return { scenario: { ...stage, steps }, outcome };
}
