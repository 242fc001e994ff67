import { createContext, Script } from 'node:vm';
import { AllocatorError, type SimulatedDevice, simulatedDevice } from '../../src/index.js';
import { refuseMisspelling, show } from '../../src/internal.js';
import { streamingOptions } from './actions/deferring.js';
import { actionsOf } from './actions/index.js';
import { type CheckedDevice, GpuSession } from './checker/gpu-session.js';
import type { Session } from './checker/session.js';
import { type Rule, Violation } from './checker/violation.js';
import { VirtualSession } from './checker/virtual-session.js';
import { emptyReach, type Reach } from './reach.js';
import type { Quirks, Scenario, Step } from './scenario.js';
import type { Stage } from './setups.js';

/** How a scenario went. */
export interface Outcome {
  /** The public calls that it made, apart from the checker's own questions. */
  readonly calls: number;
  /** The first broken promise. `step` counts from 1, and is one past the last for the checks at the end. */
  readonly violation?: { readonly rule: Rule; readonly message: string; readonly step: number };
  /** With a violation: the run's trace up to it. */
  readonly trace?: Uint8Array;
}

/** What a scenario needs from outside. */
export interface RunOptions {
  /** For a scenario on `vulkan`: from `openVulkan({ validation: true })`. */
  readonly vulkan?: CheckedDevice;
  /** A run that takes longer counts as a hang. The default is 15 s, and 10 ms more for each step. */
  readonly timeoutMs?: number;
}

/** Up to this many steps, a scenario that is run again is walked in full after each. */
const thoroughSteps = 60;

export const usualTimeoutMs = (steps: number): number => 15_000 + 10 * steps;

function applyQuirks(device: SimulatedDevice, quirks: Quirks): void {
  const never = Number.POSITIVE_INFINITY;
  device.overrideRequirements(({ image }, { size }) => ({
    alignment: image ? quirks.imageAlignment : quirks.bufferAlignment,
    memoryTypeBits: image && quirks.imageTypeBits,
    prefersDedicatedAllocation: size >= (quirks.prefersDedicatedFrom ?? never),
    requiresDedicatedAllocation: size >= (quirks.requiresDedicatedFrom ?? never),
  }));
}

/** Makes a scenario's allocator or virtual block. */
export function openSession(stage: Stage, reach: Reach, { vulkan }: RunOptions): Session {
  const { device, features, quirks, settings = {}, streaming = {}, virtual } = stage;
  if (virtual) return new VirtualSession(virtual, reach);
  const openOn = (gpu: CheckedDevice): GpuSession => {
    const session: GpuSession = new GpuSession(
      gpu,
      settings,
      reach,
      streamingOptions(streaming, () => session),
    );
    return session;
  };
  if (device === 'vulkan') {
    if (vulkan) return openOn(vulkan);
    throw new AllocatorError(
      'INVALID_ARGUMENT',
      'This scenario runs on the real driver: pass { vulkan: openVulkan(…) }.',
    );
  }
  const simulated = simulatedDevice(device as string, { features });
  if (quirks) applyQuirks(simulated, quirks);
  return openOn(simulated);
}

const watchdog = { script: new Script('body()'), context: createContext() };

/** Only a script's timeout can stop a loop that never ends, and leave the thread alive to tell of it. */
function withTimeout(timeout: number, body: () => void): void {
  watchdog.context.body = body;
  try {
    watchdog.script.runInContext(watchdog.context, { timeout, displayErrors: false });
  } catch (error) {
    if ((error as { code?: string })?.code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    throw new Violation('hang', `the run did not end within ${timeout} ms`);
  }
}

/** Cheap checks follow each step, and a full walk follows some. */
function walk(session: Session, next: () => Step | undefined, isThorough: boolean): void {
  const actions = actionsOf(session);
  let nextAudit = 40;
  for (let step = next(); step; step = next()) {
    session.beginStep();
    actions[step.call].run(session, step);
    session.settle();
    if (!isThorough && session.step < nextAudit) continue;
    session.audit();
    // A walk costs what the state holds, so this keeps its share of the time even.
    nextAudit = session.step + 200 + 6 * session.allocations.all.length;
  }
  session.beginStep();
  session.audit();
  session.history.checkStates();
  session.end();
  session.history.checkTraces();
}

/** The error, and the place that threw it. */
function describeCrash(error: unknown): string {
  const [, place] = /^\s+(at .*)$/m.exec((error as Error | undefined)?.stack ?? '') ?? [];
  return place ? `${error}, ${place}` : String(error);
}

/** Runs the steps that `next` gives until it has no more. */
export function runSteps(
  session: Session,
  next: () => Step | undefined,
  isThorough: boolean,
  timeoutMs: number,
): Outcome {
  try {
    withTimeout(timeoutMs, () => walk(session, next, isThorough));
    return { calls: session.calls };
  } catch (error) {
    const rule = error instanceof Violation ? error.rule : 'crash';
    const message = error instanceof Violation ? error.message : describeCrash(error);
    const trace = session.history.recording.close();
    session.release();
    return { calls: session.calls, violation: { rule, message, step: session.step }, trace };
  }
}

/** Runs a scenario under the checker, and says how it went. It throws only if the scenario itself is wrong. */
export function runScenario(scenario: Scenario, options: RunOptions = {}): Outcome {
  if (!Array.isArray(scenario?.steps)) {
    throw new AllocatorError(
      'INVALID_ARGUMENT',
      `A scenario is an object with a list of steps, not ${show(scenario)}.`,
    );
  }
  refuseMisspelling('runScenario', options, ['vulkan', 'timeoutMs']);
  const { steps } = scenario;
  const session = openSession(scenario, emptyReach(), options);
  const unknown = steps.findIndex((step) => !Object.hasOwn(actionsOf(session), step?.call));
  if (unknown >= 0) {
    throw new AllocatorError(
      'INVALID_ARGUMENT',
      `Step ${unknown + 1}: there is no call ${show(steps[unknown]?.call)}.`,
    );
  }
  return runSteps(
    session,
    () => steps[session.step],
    steps.length <= thoroughSteps,
    options.timeoutMs ?? usualTimeoutMs(steps.length),
  );
}

/** Runs a scenario under the checker, and throws a `Violation` at the first broken promise. */
export function checkScenario(scenario: Scenario, options: RunOptions = {}): void {
  const { violation } = runScenario(scenario, options);
  if (!violation) return;
  const { rule, message, step } = violation;
  const where = step > scenario.steps.length ? 'At the end' : `Step ${step} (${scenario.steps[step - 1].call})`;
  throw new Violation(rule, `${where}: ${message}.`);
}
