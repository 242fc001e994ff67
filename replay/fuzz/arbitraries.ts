import fc from 'fast-check';
import type { DeviceProfile } from '../../src/index.js';
import { refuseMisspelling } from '../../src/internal.js';
import { Dice } from './dice.js';
import { generate, type ScenarioOptions } from './generate.js';
import { emptyReach } from './reach.js';
import { type Outcome, type RunOptions, runScenario } from './run.js';
import type { Scenario } from './scenario.js';
import { drawStage } from './setups.js';
import { smallerScenarios } from './smaller.js';

class ScenarioArbitrary extends fc.Arbitrary<Scenario> {
  constructor(private readonly options: ScenarioOptions) {
    super();
  }

  generate(random: fc.Random): fc.Value<Scenario> {
    return new fc.Value(generate(random.nextInt(0, 0x7fffffff), 0, emptyReach(), this.options).scenario, undefined);
  }

  canShrinkWithoutContext(value: unknown): value is Scenario {
    return Array.isArray((value as Scenario | undefined)?.steps);
  }

  /** The context is where the last success came in the list, so that what was just tried is tried last. */
  shrink(scenario: Scenario, context: unknown): fc.Stream<fc.Value<Scenario>> {
    const changes = smallerScenarios(scenario);
    const first = typeof context === 'number' ? context : 0;
    function* values(): Generator<fc.Value<Scenario>> {
      for (let done = 0; done < changes.length; done++) {
        const index = (first + done) % changes.length;
        yield new fc.Value(changes[index](), index);
      }
    }
    return fc.stream(values());
  }
}

/** Scenarios for fast-check, which shrink by dropping steps, options and settings. */
export function scenarioArbitrary(options: ScenarioOptions = {}): fc.Arbitrary<Scenario> {
  refuseMisspelling('scenarioArbitrary', options, ['devices', 'maxSteps', 'from', 'vulkan', 'timeoutMs']);
  return new ScenarioArbitrary({ maxSteps: 200, ...options });
}

/** GPUs that do not exist: tiny heaps, coarse granularity, non-coherent memory, few allocations allowed. */
export function deviceProfileArbitrary(): fc.Arbitrary<DeviceProfile> {
  return fc.noShrink(fc.nat()).map((seed) => drawStage(new Dice(seed), ['generated']).device as DeviceProfile);
}

/** Shrinking stops after running this many steps, which unlike a time limit gives the same result every time. */
const mostShrinkSteps = 1_000_000;

/** A scenario, and how it goes. */
export interface Shrunk {
  readonly scenario: Scenario;
  readonly outcome: Outcome;
}

/** The smallest scenario that fast-check finds which still breaks a promise. */
export function shrinkScenario(scenario: Scenario, options: RunOptions = {}): Shrunk {
  return shrinkFailed({ scenario, outcome: runScenario(scenario, options) }, options);
}

/** For a scenario that has been run. */
export function shrinkFailed(failed: Shrunk, options: RunOptions): Shrunk {
  const { scenario, outcome } = failed;
  if (!outcome.violation) return failed;
  const isHang = outcome.violation.rule === 'hang';
  let stepsLeft = mostShrinkSteps;
  const holds = (candidate: Scenario): boolean => {
    if (candidate === scenario) return false;
    stepsLeft -= candidate.steps.length + 50;
    if (stepsLeft < 0) return true;
    const { violation } = runScenario(candidate, { ...options, timeoutMs: 1000 + 2 * candidate.steps.length });
    const hangs = violation?.rule === 'hang';
    // A short wait proves no hang, so only a hang may shrink to one.
    if (hangs) stepsLeft -= mostShrinkSteps / 100;
    return violation === undefined || (hangs && !isHang);
  };
  const details = fc.check(fc.property(new ScenarioArbitrary(options), holds), {
    examples: [[scenario]],
    numRuns: 1,
    seed: 0,
  });
  const smallest = details.counterexample?.[0] ?? scenario;
  const last = runScenario(smallest, options);
  // A real driver need not fail the same way twice.
  return last.violation ? { scenario: smallest, outcome: last } : failed;
}
