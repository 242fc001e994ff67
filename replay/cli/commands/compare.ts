import { type DeviceName, deviceProfiles, type Strategy } from '../../../src/index.js';
import { type CompareTarget, compareTrace } from '../../analysis/compare/compare.js';
import { formatComparison } from '../../report/compare-text.js';
import { findProfiles, isVulkan, openRealDevice } from '../device-option.js';
import { withTrace } from '../files.js';
import { printReport, showProgress, statusOfCheck } from '../print.js';

/** The flags of `vkledger compare`. */
export interface CompareFlags {
  readonly device?: readonly string[];
  readonly blockSize?: readonly number[];
  readonly strategy?: readonly Strategy[];
  readonly heapLimit?: Record<number, number>;
  readonly json?: boolean;
}

/** `vkledger compare`: one table over devices, block sizes and strategies. */
export async function runCompare(file: string, flags: CompareFlags): Promise<number> {
  const opened: { destroy(): void }[] = [];
  try {
    const devices: CompareTarget[] = [];
    for (const name of flags.device ?? Object.keys(deviceProfiles)) {
      if (isVulkan(name)) {
        const device = await openRealDevice(name);
        opened.push(device);
        devices.push(device);
      } else if (name === 'recorded' || Object.hasOwn(deviceProfiles, name)) devices.push(name as DeviceName);
      else devices.push(...findProfiles(name));
    }
    const { blockSize: blockSizes, strategy: strategies, heapLimit: heapSizeLimits } = flags;
    const options = { devices, blockSizes, strategies, heapSizeLimits, onProgress: showProgress('Comparing') };
    const comparison = await withTrace(file, (trace) => compareTrace(trace, options));
    printReport(comparison, flags.json, () => formatComparison(file, comparison));
    return statusOfCheck(false, comparison);
  } finally {
    for (const device of opened) device.destroy();
  }
}
