import { AllocatorError, type DeviceProfile, deviceProfiles, MemoryHeapFlag } from '../../../src/index.js';
import { describeMemoryProperties, MiB } from '../../../src/internal.js';
import { formatRows, heapName } from '../../report/summary-text.js';
import { findProfiles, isVulkan, withDevice } from '../device-option.js';
import { formatCount, formatSize, formatTable, printReport } from '../print.js';

/** A GPU, with what `--device` calls it. */
interface ListedDevice extends DeviceProfile {
  readonly id: string;
}

const deviceTypes = ['other', 'integrated', 'discrete', 'virtual', 'software'];

const isDeviceLocal = ({ flags }: { flags: number }): boolean => (flags & MemoryHeapFlag.DeviceLocal) !== 0;

async function listRealDevices(): Promise<{ real: ListedDevice[]; realError?: string }> {
  try {
    const vulkan = await import('vkledger/vulkan');
    return { real: vulkan.listVulkanDevices().map((profile, index) => ({ id: `vulkan:${index}`, ...profile })) };
  } catch (error) {
    // A machine without a driver still has the built-in GPUs.
    if (error instanceof AllocatorError) return { real: [], realError: error.message };
    throw error;
  }
}

function overviewRow({ id, name, deviceType, heaps, types, limits }: ListedDevice): string[] {
  const sizes = (isLocal: boolean) =>
    heaps.flatMap((heap) => (isDeviceLocal(heap) === isLocal ? [Math.round(heap.size / MiB)] : [])).join(' + ') || '-';
  const { length } = types;
  return [
    id,
    name,
    deviceTypes[deviceType] ?? 'other',
    sizes(true),
    sizes(false),
    `${length}`,
    `${limits.bufferImageGranularity}`,
  ];
}

function formatDetails({ id, name, driver, deviceType, heaps, types, limits, source }: ListedDevice): string[] {
  const { bufferImageGranularity, nonCoherentAtomSize, maxMemoryAllocationCount, maxMemoryAllocationSize } = limits;
  const memory = heaps.flatMap((each, heap) => [
    [heapName({ heap, deviceLocal: isDeviceLocal(each) }), formatSize(each.size)],
    ...types.flatMap(({ heapIndex, propertyFlags }, type) =>
      heapIndex === heap ? [[`  type ${type}`, describeMemoryProperties(propertyFlags)]] : [],
    ),
  ]);
  const rows = [
    ...memory,
    ['bufferImageGranularity', `${bufferImageGranularity}`],
    ['nonCoherentAtomSize', `${nonCoherentAtomSize}`],
    ['maxMemoryAllocationCount', formatCount(maxMemoryAllocationCount)],
    ...(maxMemoryAllocationSize ? [['maxMemoryAllocationSize', formatSize(maxMemoryAllocationSize)]] : []),
    ...(source ? [['source', source]] : []),
  ];
  return [`${id}: ${[name, deviceTypes[deviceType], driver].filter(Boolean).join(', ')}`, ...formatRows(rows)];
}

async function findDevices(name: string): Promise<ListedDevice[]> {
  if (isVulkan(name)) {
    const { result } = await withDevice({ device: name }, (device) =>
      device && 'profile' in device ? [device.profile] : [],
    );
    return result.map((profile) => ({ id: name, ...profile }));
  }
  return findProfiles(name).map((profile, index, { length }) => ({
    id: length > 1 ? `${name}:${index}` : name,
    ...profile,
  }));
}

/** `vkledger devices`: the built-in GPUs and the machine's real ones, or the whole layout of one. */
export async function runDevices(name: string | undefined, { json }: { readonly json?: boolean }): Promise<number> {
  if (name !== undefined) {
    const devices = await findDevices(name);
    printReport({ devices }, json, () => devices.flatMap((device) => ['', ...formatDetails(device)]).slice(1));
    return 0;
  }
  const builtIn = Object.entries(deviceProfiles).map(([id, profile]) => ({ id, ...profile }));
  const { real, realError } = await listRealDevices();
  const head = ['--device', 'GPU', 'kind', 'device MiB', 'host MiB', 'types', 'granularity'];
  printReport({ builtIn, real, realError }, json, () => [
    ...formatTable([head, ...[...builtIn, ...real].map(overviewRow)], 'lllrrrr'),
    '',
    ...(real.length === 0 ? [`No real GPU was found. ${realError ?? ''}`.trimEnd()] : []),
    'The built-in layouts are from vulkan.gpuinfo.org (CC-BY-4.0). `vkledger devices NAME` shows one in full.',
  ]);
  return 0;
}
