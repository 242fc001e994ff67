// The part of a campaign that one thread does.
import type { OpenVulkanOptions, VulkanQueueDevice } from 'vkledger/vulkan';
import { useZlib } from '../trace/io/node-zlib.js';
import { generate, type ScenarioOptions } from './generate.js';
import { emptyReach, type Reach } from './reach.js';
import type { Outcome } from './run.js';
import type { Scenario } from './scenario.js';

/** All that decides a run, apart from its number. It can be posted to a worker. */
export interface BatchJob extends Omit<ScenarioOptions, 'vulkan'> {
  readonly seed: number;
  readonly vulkanDevice: OpenVulkanOptions['device'];
}

export interface RunResult {
  readonly run: number;
  readonly outcome: Outcome;
  readonly reach: Reach;
  /** Only of a run that failed. */
  readonly scenario?: Scenario;
}

/** The real driver under the validation layer, if the job needs it. Only then is koffi loaded. */
export async function openDriverFor({ devices, vulkanDevice }: BatchJob): Promise<VulkanQueueDevice | undefined> {
  if (!devices?.includes('vulkan')) return undefined;
  const vulkan = await import('vkledger/vulkan');
  const device = vulkan.openVulkan({ device: vulkanDevice, validation: true });
  // What the layer says of its own settings is no run's fault.
  device.validationMessages.length = 0;
  return device;
}

export function runBatch(job: BatchJob, runs: readonly number[], vulkan: VulkanQueueDevice | undefined): RunResult[] {
  useZlib();
  const { stackTraceLimit } = Error;
  // Many calls are meant to be refused, and a stack costs more than the call.
  Error.stackTraceLimit = 0;
  try {
    return runs.map((run) => {
      const reach = emptyReach();
      const { scenario, outcome } = generate(job.seed, run, reach, { ...job, vulkan });
      return { run, outcome, reach, scenario: outcome.violation && scenario };
    });
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}
