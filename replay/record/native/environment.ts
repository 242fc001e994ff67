import { readdirSync } from 'node:fs';
import { basename, delimiter, dirname, extname, join, resolve } from 'node:path';
import type { DeviceProfile } from '../../../src/index.js';
import { invalidArgument } from '../../../src/internal.js';
import { type LayerFault, mostFaults } from './faults.js';

export const layerName = 'VK_LAYER_VKLEDGER_memory';

/** Where the loader looks for layers, within each of `XDG_DATA_DIRS`. */
export const layersFolder = join('vulkan', 'explicit_layer.d');

/** How a program is run under the layer. */
export interface LayerRun {
  /** The first process's file. The others' lie beside it, and `layerFilesOf` lists them all. */
  readonly output: string;
  /** The most bytes that each file may take. */
  readonly flight?: number | undefined;
  /** The GPU that the program is shown. */
  readonly device?: DeviceProfile | undefined;
  /** Sizes by heap index. */
  readonly heapLimits?: Readonly<Record<number, number>> | undefined;
  readonly faults?: readonly LayerFault[] | undefined;
  /** Write down each call that could fail, with its stack. */
  readonly listCalls?: boolean | undefined;
}

function layoutNumbers({ deviceType, limits, heaps, types }: DeviceProfile): number[] {
  return [
    deviceType,
    limits.bufferImageGranularity,
    limits.nonCoherentAtomSize,
    limits.maxMemoryAllocationCount,
    limits.maxMemoryAllocationSize ?? 0,
    heaps.length,
    types.length,
    ...heaps.flatMap(({ size, flags }) => [size, flags]),
    ...types.flatMap(({ heapIndex, propertyFlags }) => [heapIndex, propertyFlags]),
  ];
}

function callNumbers(fault: LayerFault): number[] {
  if ('heap' in fault) return [];
  const [site, nth] = 'site' in fault ? [Number.parseInt(fault.site, 16), fault.nth ?? 1] : [0, fault.allocation];
  return [site, nth, fault.lasting ? 1 : 0];
}

const setting = (numbers: readonly number[] | undefined) => (numbers?.length ? numbers.join(' ') : undefined);

function withFirst(first: string, list: string | undefined): string {
  return [first, ...(list ?? '').split(delimiter).filter((item) => item !== '' && item !== first)].join(delimiter);
}

/** Loaders before 1.3.211, such as Ubuntu 22.04's, do not know `VK_ADD_LAYER_PATH`. */
function forOldLoaders(layer: string, base: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  if (process.platform !== 'linux' || !layer.endsWith(layersFolder)) return {};
  return { XDG_DATA_DIRS: `${base.XDG_DATA_DIRS || '/usr/local/share:/usr/share'}:${resolve(layer, '../..')}` };
}

/** `base`, and all that makes the loader run a program under the layer in the folder `layer`. */
export function layerEnvironment(layer: string, run: LayerRun, base = process.env): NodeJS.ProcessEnv {
  const { device, faults = [] } = run;
  if (faults.length > mostFaults)
    throw invalidArgument('record', `a run can have ${mostFaults} faults, not ${faults.length}`);
  // The loader ignores added paths where the whole path is set.
  const paths = base.VK_LAYER_PATH ? 'VK_LAYER_PATH' : 'VK_ADD_LAYER_PATH';
  const isZink = base.GALLIUM_DRIVER === 'zink' || base.MESA_LOADER_DRIVER_OVERRIDE === 'zink';
  return {
    ...base,
    [paths]: withFirst(layer, base[paths]),
    ...forOldLoaders(layer, base),
    // This makes zink insist on a software GPU, and the program is shown none.
    ...(device && isZink && { LIBGL_ALWAYS_SOFTWARE: undefined }),
    VK_INSTANCE_LAYERS: withFirst(layerName, base.VK_INSTANCE_LAYERS),
    VKLEDGER_OUTPUT: resolve(run.output),
    VKLEDGER_FLIGHT: run.flight?.toString(),
    VKLEDGER_QUIET: '1',
    VKLEDGER_CRASH_STACK: base.VKLEDGER_CRASH_STACK ?? '1',
    VKLEDGER_LIST_CALLS: run.listCalls ? '1' : undefined,
    VKLEDGER_DEVICE_LAYOUT: setting(device && layoutNumbers(device)),
    // Vulkan has 255 bytes for a name.
    VKLEDGER_DEVICE_NAME: device?.name.replaceAll('\0', '').slice(0, 80),
    VKLEDGER_HEAP_LIMITS: setting(
      Object.entries(run.heapLimits ?? {}).flatMap(([heap, bytes]) => [Number(heap), bytes]),
    ),
    VKLEDGER_FAULTS: setting(faults.flatMap(callNumbers)),
    VKLEDGER_SHRINK: setting(
      faults.flatMap((fault) => ('heap' in fault ? [fault.fromAllocation, fault.heap, fault.bytes] : [])),
    ),
  };
}

/** The files of a run that was given this `output`: one for each process that made a device, in that order. */
export function layerFilesOf(output: string): string[] {
  const [folder, extension] = [dirname(output), extname(output)];
  const names = new Set(readdirSync(folder));
  const files: string[] = [];
  for (
    let name = basename(output);
    names.has(name);
    name = `${basename(output, extension)}.${files.length}${extension}`
  ) {
    files.push(join(folder, name));
  }
  return files;
}
