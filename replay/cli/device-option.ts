import { existsSync } from 'node:fs';
import type { VulkanQueueDevice } from 'vkledger/vulkan';
import { type DeviceName, type DeviceProfile, deviceProfiles } from '../../src/index.js';
import { show } from '../../src/internal.js';
import { openDeviceReport } from '../import/open-file.js';
import { naming, usageError } from './files.js';
import { warn } from './print.js';

/** True for `vulkan`, and for `vulkan:1` or `vulkan:radeon`, which pick among the machine's GPUs. */
export function isVulkan(name: string): boolean {
  return /^vulkan(:.+)?$/.test(name);
}

/** The file that a `--device` names, if it names one. */
export function reportFileOf(name: string | undefined): string | undefined {
  if (name === undefined || isVulkan(name) || Object.hasOwn(deviceProfiles, name)) return undefined;
  return [name, name.replace(/:\d+$/, '')].find((path) => existsSync(path));
}

/** A built-in GPU, all the GPUs in a report, or with `FILE:N` one of them. */
export function findProfiles(name: string): DeviceProfile[] {
  if (Object.hasOwn(deviceProfiles, name)) return [deviceProfiles[name as DeviceName]];
  const file = reportFileOf(name);
  if (file === undefined) {
    const names = Object.keys(deviceProfiles).join(', ');
    throw usageError(`${show(name)} is no device and no file. Give vulkan, a device report, or one of: ${names}.`);
  }
  let profiles: DeviceProfile[];
  try {
    profiles = openDeviceReport(file, (reason) => warn(`${file}: a GPU was left out. ${reason}`));
  } catch (error) {
    throw naming(file, error);
  }
  if (file === name) return profiles;
  const index = Number(name.slice(file.length + 1));
  if (index >= profiles.length) throw usageError(`${file} has GPUs 0 to ${profiles.length - 1}, not ${index}.`);
  return [profiles[index]];
}

/** The one GPU that a `--device` other than `vulkan` names. */
export function findProfile(name: string): DeviceProfile {
  const profiles = findProfiles(name);
  const [first] = profiles;
  if (profiles.length > 1) {
    warn(`${name} has ${profiles.length} GPUs. This is the first, ${show(first.name)}; ${name}:1 is the next.`);
  }
  return first;
}

/** Opens the real GPU that `isVulkan` found named. Only now are koffi and the driver loaded. */
export async function openRealDevice(name: string, validation = false): Promise<VulkanQueueDevice> {
  const vulkan = await import('vkledger/vulkan');
  const choice = name.slice('vulkan:'.length) || undefined;
  return vulkan.openVulkan({ device: /^\d+$/.test(choice ?? '') ? Number(choice) : choice, validation });
}

/** What `withDevice` gives. */
export interface DeviceOutcome<T> {
  readonly result: T;
  /** With `--validation`: all that the layer said, up to the device's end. */
  readonly validationMessages?: readonly string[];
}

/** Gives `use` what `--device` names: a layout, or a real device, which is destroyed afterwards. */
export async function withDevice<T>(
  { device: name, validation }: { readonly device?: string; readonly validation?: boolean },
  use: (device: DeviceProfile | VulkanQueueDevice | undefined) => T | Promise<T>,
): Promise<DeviceOutcome<T>> {
  if (name === undefined || !isVulkan(name)) {
    if (validation) throw usageError('--validation needs --device vulkan.');
    return { result: await use(name === undefined ? undefined : findProfile(name)) };
  }
  const device = await openRealDevice(name, validation);
  try {
    return { result: await use(device), validationMessages: validation ? device.validationMessages : undefined };
  } finally {
    device.destroy();
    for (const message of device.validationMessages) warn(`validation layer: ${message}`);
  }
}
