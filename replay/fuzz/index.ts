/// <reference lib="esnext.disposable" preserve="true" />
/**
 * Fuzzing the allocator, and sweeping a program's own out-of-memory paths.
 * @module vkledger/fuzz
 */

export { deviceProfileArbitrary, type Shrunk, scenarioArbitrary, shrinkScenario } from './arbitraries.js';
export { type FuzzFailure, type FuzzOptions, type FuzzReport, fuzz } from './campaign.js';
export { type Rule, Violation } from './checker/violation.js';
export { scenarioOfTrace } from './from-trace.js';
export type { ScenarioOptions } from './generate.js';
export type { Reach, Situation } from './reach.js';
export { checkScenario, type Outcome, type RunOptions, runScenario } from './run.js';
export { type SavedFailure, saveFailure } from './save-failure.js';
export type { Scenario, Step } from './scenario.js';
export { type SweepFinding, type SweepOptions, type SweepReport, type SweptProgram, sweep } from './sweep.js';
export type { SweepFaultOptions, SweptFault } from './sweep-runs.js';
export type {
  SweptResource,
  SweptWebGpuProgram,
  WebGpuSweepFinding,
  WebGpuSweepOptions,
  WebGpuSweepReport,
} from './sweep-webgpu.js';
