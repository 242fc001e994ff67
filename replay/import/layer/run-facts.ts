import type { Stack } from '../../trace/stack.js';
import type { ByteSource, TraceEnding } from '../../trace/trace.js';
import { FailureCause, fallibleFunctions, ObjectType, RowKind } from './kinds.js';
import { RowFile } from './rows.js';
import { LayerRows } from './survey.js';

/** A Vulkan function that can fail, called from one stack. */
export interface FallibleSite {
  readonly function: string;
  /** Twelve hexadecimal digits, which are the same in every run of the same binaries. */
  readonly key: string;
  readonly stack: Stack | undefined;
  calls: number;
}

/** The calls of one function from one stack that the layer failed. */
export interface FailedSite extends Omit<FallibleSite, 'key'> {
  /** A fault failed them, and not a limit of the pretended GPU. */
  readonly injected: boolean;
}

/** An object that was never destroyed. */
export interface LeakedObject {
  readonly type: 'memory' | 'buffer' | 'image';
  /** Its bytes, or 0 for an image whose requirements were never asked for. */
  size: number;
  readonly stack: Stack | undefined;
}

/** What one process did under the layer, as far as a sweep cares. */
export interface RunFacts {
  readonly processId: number;
  /** In the order of their first calls. The layer lists them only when it is asked to. */
  readonly sites: readonly FallibleSite[];
  /** In the order of their first failures. */
  readonly failures: readonly FailedSite[];
  readonly devicesMade: number;
  readonly devicesDestroyed: number;
  readonly leaked: readonly LeakedObject[];
  /** What the devices that were never destroyed held at the end. */
  readonly abandoned: readonly LeakedObject[];
  readonly crash: { readonly signal: string; readonly stack: Stack | undefined } | undefined;
  readonly ending: TraceEnding;
}

const objectNames = ['memory', 'buffer', 'image'] as const;

/** Reads a file that the layer wrote. */
export function readRunFacts(source: ByteSource): RunFacts {
  const file = new RowFile(source);
  const rows = new LayerRows(file);
  const { reader } = rows;
  const sites = new Map<number, FallibleSite>();
  const devices = new Map<number, Map<string, LeakedObject>>();
  const leaked: LeakedObject[] = [];
  const failures = new Map<string, FailedSite>();
  let devicesMade = 0;
  while (rows.next()) {
    const { kind, numbers } = reader;
    const [first, second] = [numbers[0], numbers[1]];
    const live = devices.get(first);
    const handle = () => `${second} ${reader.key(2)}`;
    if (kind === RowKind.FallibleCall) {
      const key = second.toString(16).padStart(12, '0');
      const site = sites.get(second) ?? {
        function: fallibleFunctions[first],
        key,
        stack: rows.stack(numbers[2]),
        calls: 0,
      };
      sites.set(second, site);
      site.calls++;
    } else if (kind === RowKind.Failed && numbers[4] !== FailureCause.Driver) {
      const [stack, injected] = [numbers[3], numbers[4] === FailureCause.Fault];
      const key = `${second} ${stack} ${injected}`;
      const site = failures.get(key) ?? {
        function: fallibleFunctions[second],
        stack: rows.stack(stack),
        injected,
        calls: 0,
      };
      failures.set(key, site);
      site.calls++;
    } else if (kind === RowKind.Created && second === ObjectType.Device) {
      devices.set(first, new Map());
      devicesMade++;
    } else if (kind === RowKind.Destroyed && second === ObjectType.Device) {
      for (const object of live?.values() ?? []) leaked.push(object);
      devices.delete(first);
    } else if (kind === RowKind.Created) {
      const size = second === ObjectType.Image ? 0 : numbers[4];
      live?.set(handle(), { type: objectNames[second], size, stack: rows.stack(numbers[3]) });
    } else if (kind === RowKind.Destroyed) live?.delete(handle());
    else if (kind === RowKind.Requirements) {
      const object = live?.get(handle());
      if (object) object.size = numbers[4];
    }
  }
  const { crash, ending } = rows;
  const counts = { devicesMade, devicesDestroyed: devicesMade - devices.size };
  const abandoned = [...devices.values()].flatMap((live) => [...live.values()]);
  return {
    processId: file.processId,
    sites: [...sites.values()],
    failures: [...failures.values()],
    ...counts,
    leaked,
    abandoned,
    crash,
    ending,
  };
}

/** How many GPUs a process asked for memory. */
export function countUsedGpus(file: RowFile): number {
  const rows = new LayerRows(file);
  const { reader } = rows;
  const { numbers } = reader;
  const gpus = new Map<number, number>();
  const used = new Set<number | undefined>();
  while (rows.next()) {
    const isCreated = reader.kind === RowKind.Created;
    if (isCreated && numbers[1] === ObjectType.Device) gpus.set(numbers[0], numbers[4]);
    else if (reader.kind === RowKind.Failed || (isCreated && numbers[1] === ObjectType.Memory))
      used.add(gpus.get(numbers[0]));
  }
  return used.size;
}
