import { DeviceType, MemoryProperty } from '../events/flags.js';
import {
  type BufferDescription,
  type ImageDescription,
  isProtected,
  type RecordedOptions,
} from '../events/requests.js';
import { protectedTypeBits, type Setup } from '../events/setup.js';

const { DeviceLocal, HostVisible, HostCoherent, HostCached, LazilyAllocated, DeviceCoherentAmd, DeviceUncachedAmd } =
  MemoryProperty;
const transferUsages = 0x3;

interface Wanted {
  readonly required?: number;
  readonly preferred?: number;
  readonly avoided?: number;
}

/** Whether a buffer's or image's usage has the GPU touch it other than by copying. */
export const isUsedByDevice = (resourceUsage: number): boolean => resourceUsage > transferUsages;

function wantedByUsage(options: RecordedOptions, integrated: boolean, usedByDevice: boolean): Wanted {
  // On an integrated GPU all memory is the same, so a wish for host-visible memory outranks device-local.
  const local = integrated && ((options.preferredFlags ?? 0) & HostVisible) !== 0 ? 0 : DeviceLocal;
  switch (options.usage ?? 'unknown') {
    case 'unknown':
      return {};
    case 'gpu-only':
      return { preferred: local };
    case 'cpu-only':
      return { required: HostVisible | HostCoherent };
    case 'cpu-to-gpu':
      return { required: HostVisible, preferred: local };
    case 'gpu-to-cpu':
      return { required: HostVisible, preferred: HostCached };
    case 'cpu-copy':
      return { avoided: DeviceLocal };
    case 'gpu-lazily-allocated':
      return { required: LazilyAllocated };
    default:
      return wantedByAuto(options, integrated, usedByDevice);
  }
}

function wantedByAuto(options: RecordedOptions, integrated: boolean, usedByDevice: boolean): Wanted {
  const preferHost = options.usage === 'auto-prefer-host';
  if (options.hostAccess === undefined) return preferHost ? { avoided: DeviceLocal } : { preferred: DeviceLocal };
  const required = options.allowTransferInstead ? 0 : HostVisible;
  const visible = HostVisible - required;
  if (options.hostAccess === 'random') {
    const mayStayOnDevice = options.allowTransferInstead && usedByDevice && !integrated && !preferHost;
    return mayStayOnDevice ? { preferred: HostCached | DeviceLocal } : { required, preferred: visible | HostCached };
  }
  const local = usedByDevice ? !preferHost : options.usage === 'auto-prefer-device';
  return { required, preferred: visible | (local ? DeviceLocal : 0), avoided: HostCached | (local ? 0 : DeviceLocal) };
}

function wanted({ device }: Setup, options: RecordedOptions, usedByDevice: boolean): Required<Wanted> {
  const byUsage = wantedByUsage(options, device.deviceType === DeviceType.IntegratedGpu, usedByDevice);
  const { requiredFlags = 0, preferredFlags = 0 } = options;
  const asksForAmd = ((requiredFlags | preferredFlags) & (DeviceCoherentAmd | DeviceUncachedAmd)) !== 0;
  return {
    required: requiredFlags | (byUsage.required ?? 0),
    preferred: preferredFlags | (byUsage.preferred ?? 0),
    avoided: (byUsage.avoided ?? 0) | (asksForAmd ? 0 : DeviceUncachedAmd),
  };
}

export function describeMemoryProperties(flags: number): string {
  const names = Object.entries(MemoryProperty).filter(([, flag]) => (flags & flag) !== 0);
  const others = names.reduce((rest, [, flag]) => rest & ~flag, flags) >>> 0;
  return [...names.map(([name]) => name), ...(others ? [`0x${others.toString(16)}`] : [])].join(' | ') || 'no flags';
}

export function isTypeEnabled({ device, settings }: Setup, memoryType: number): boolean {
  return (device.types[memoryType].propertyFlags & DeviceCoherentAmd) === 0 || !!settings?.amdDeviceCoherentMemory;
}

/** The types that a resource can lie in: for a protected one, the protected among those that the driver allows. */
export function typeBitsFor(setup: Setup, resource: BufferDescription | ImageDescription, allowed: number): number {
  return (isProtected(resource) && allowed & protectedTypeBits(setup.device)) || allowed;
}

/** For each memory type, why it cannot serve the request, or undefined where it can. */
export function whyTypesAreUnsuitable(
  setup: Setup,
  options: RecordedOptions,
  memoryTypeBits: number,
  usedByDevice: boolean,
): (string | undefined)[] {
  const { required, preferred } = wanted(setup, options, usedByDevice);
  const everyType = 2 ** setup.device.types.length - 1;
  const unprotected = memoryTypeBits & (options.memoryTypeBits || -1) & everyType & ~protectedTypeBits(setup.device);
  // Most devices are made without the feature, and their driver fails such a request.
  const allowsProtected = ((required | preferred) & MemoryProperty.Protected) !== 0 || unprotected === 0;
  return setup.device.types.map(({ propertyFlags }, type) => {
    if (((memoryTypeBits >>> type) & 1) === 0) return "not in the resource's memoryTypeBits";
    if ((((options.memoryTypeBits || -1) >>> type) & 1) === 0) return 'not in the option memoryTypeBits';
    if (!isTypeEnabled(setup, type)) return 'device-coherent, which needs the setting amdDeviceCoherentMemory';
    if ((propertyFlags & MemoryProperty.Protected) !== 0 && !allowsProtected)
      return 'protected, which was not asked for';
    const missing = required & ~propertyFlags;
    return missing === 0 ? undefined : `lacks ${describeMemoryProperties(missing)}`;
  });
}

function countBits(bits: number): number {
  return bits === 0 ? 0 : (bits & 1) + countBits(bits >>> 1);
}

/** The memory types that can serve a request, best first: by preferred flags missing plus avoided flags present. */
export function rankMemoryTypes(
  setup: Setup,
  options: RecordedOptions,
  memoryTypeBits: number,
  usedByDevice: boolean,
): number[] {
  const { preferred, avoided } = wanted(setup, options, usedByDevice);
  const costs = setup.device.types.map(
    ({ propertyFlags }) => countBits(preferred & ~propertyFlags) + countBits(avoided & propertyFlags),
  );
  return whyTypesAreUnsuitable(setup, options, memoryTypeBits, usedByDevice)
    .flatMap((reason, type) => (reason === undefined ? [type] : []))
    .sort((first, second) => costs[first] - costs[second]);
}
