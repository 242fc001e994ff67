// What `torch.cuda.memory._dump_snapshot` holds, checked, and by GPU.
import { isWhole, MiB } from '../../../src/internal.js';
import { invalidFile } from '../../trace/limits.js';
import type { Stack } from '../../trace/stack.js';
import type { ChunkReader } from '../reading/chunks.js';
import { cappedWholeOf, placed, unexpected, wholeOf } from '../reading/values.js';
import { Entry, snapshotCondenser, stackOf } from './condense.js';
import { type Dict, unpickle } from './pickle.js';

/** Bytes of a GPU's address space. */
export interface AddressRange {
  readonly address: number;
  readonly size: number;
}

/** Its size is what was asked for, before rounding. */
export interface Tensor extends AddressRange {
  readonly stack?: Stack | undefined;
  readonly name?: string | undefined;
}

/** Reserved memory: what one `cudaMalloc` gave, or a mapped range of an expandable segment. */
export interface Segment extends AddressRange {
  readonly expandable: boolean;
  /** What its pool is called. Undefined is the main one: large tensors on the default stream. */
  readonly pool: string | undefined;
}

/** An entry of the history, once it has been checked. */
export interface TorchStep {
  readonly action: string;
  /** Undefined only where the action has none. */
  readonly address: number;
  readonly size: number;
  readonly stream: number | undefined;
  readonly time: number | undefined;
  readonly frames: unknown;
  /** The program's own text, from `_set_memory_metadata` or `_annotate_tensor`. */
  readonly name: string | undefined;
  readonly privatePool: unknown;
  readonly deviceFree: number | undefined;
}

export interface Annotation {
  readonly label: string;
  readonly time: number;
  /** The thread's current GPU, which stays 0 in a program that only moves its tensors to another. */
  readonly gpu: unknown;
}

/** One GPU: its state when the snapshot was taken, and the history that led there. */
export interface Gpu {
  readonly number: number;
  readonly segments: Segment[];
  readonly tensors: Tensor[];
  history: readonly TorchStep[];
}

export interface TorchSnapshot {
  readonly gpus: readonly Gpu[];
  readonly annotations: readonly Annotation[];
  /** `PYTORCH_CUDA_ALLOC_CONF`, or '' if it was not set. */
  readonly configuration: string;
}

/** The caching allocator keeps requests up to this size apart, in segments of twice that. */
export const largestSmallBytes = MiB;

/** A free block serves only requests of its own size class, stream and private pool. */
export function poolName(isSmall: boolean, stream: unknown, privatePool?: unknown): string | undefined {
  const id = Array.isArray(privatePool) ? privatePool.slice(0, 2).filter(isWhole) : [];
  const parts = [
    ...(typeof stream === 'number' && stream !== 0 ? [`stream ${stream}`] : []),
    ...(id.some((part) => part !== 0) ? [`private pool (${id.join(', ')})`] : []),
  ];
  return isSmall || parts.length > 0 ? [isSmall ? 'small tensors' : 'large tensors', ...parts].join(', ') : undefined;
}

const rangeActions = /^(alloc|annotate|free|free_completed|segment_(alloc|free|map|unmap))$/;
/** No GPU has addresses near this, and below it every sum of two is exact. */
export const addressLimit = 2 ** 52;

function extentOf(address: unknown, size: unknown): AddressRange {
  if (!isWhole(address) || address >= addressLimit) throw unexpected(address, 'the address', 'below 2^52');
  if (!isWhole(size) || size >= addressLimit) throw unexpected(size, 'the size', 'below 2^52');
  return { address, size };
}

function stepOf(entry: unknown): TorchStep {
  if (!(entry instanceof Entry) || typeof entry.action !== 'string') throw invalidFile('it has no action');
  if (rangeActions.test(entry.action)) extentOf(entry.address, entry.size);
  if (entry.action === 'oom') cappedWholeOf(entry.size, 'the size');
  if (entry.deviceFree !== undefined) wholeOf(entry.deviceFree, 'device_free');
  return entry as TorchStep;
}

class SnapshotReader {
  readonly gpus = new Map<number, Gpu>();
  readonly annotations: Annotation[] = [];
  readonly #walked = new Set<unknown>();

  /** Visits a list's items, with their place in any error. A list that is shared could multiply the work. */
  each(list: unknown, what: string, visit: (item: unknown, index: number) => void): void {
    if (!Array.isArray(list)) throw unexpected(list, what, 'a list');
    if (list.length > 0 && this.#walked.has(list)) throw invalidFile(`${what} is a list that is used twice`);
    this.#walked.add(list);
    list.forEach((item, index) => {
      try {
        visit(item, index);
      } catch (error) {
        throw placed(`${what}[${index}]`, error);
      }
    });
  }

  gpu(number: number): Gpu {
    const gpu = this.gpus.get(number) ?? { number, segments: [], tensors: [], history: [] };
    if (this.gpus.set(number, gpu).size > 1024) throw invalidFile('it passes the limit of 1024 GPUs');
    return gpu;
  }

  segment(segment: Dict): void {
    const gpu = this.gpu(wholeOf(segment.get('device') ?? 0, 'device'));
    const extent = extentOf(segment.get('address'), segment.get('total_size'));
    const pool = poolName(
      segment.get('segment_type') === 'small',
      segment.get('stream'),
      segment.get('segment_pool_id'),
    );
    gpu.segments.push({ ...extent, expandable: segment.get('is_expandable') === true, pool });
    let next = extent.address;
    this.each(segment.get('blocks'), 'blocks', (item) => {
      const block = dictOf(item);
      // Before PyTorch 2.1 a block has no address, and its request and frames are in its own history.
      const { address, size } = extentOf(block.get('address') ?? next, block.get('size'));
      if (address < next || address + size > extent.address + extent.size) {
        throw invalidFile('it overlaps another block, or lies outside its segment');
      }
      next = address + size;
      if (block.get('state') === 'inactive') return;
      const [history] = Array.isArray(block.get('history')) ? (block.get('history') as unknown[]) : [];
      const older = history instanceof Map ? history : block;
      const requested = wholeOf(block.get('requested_size') || older.get('real_size') || size, 'requested_size');
      gpu.tensors.push({ address, size: Math.min(size, requested), stack: stackOf(older.get('frames')) });
    });
  }

  history(list: unknown, number: number): void {
    this.each(list, 'entries', stepOf);
    if ((list as TorchStep[]).length > 0) this.gpu(number).history = list as TorchStep[];
  }

  annotation(annotation: Dict): void {
    const [name, time] = [annotation.get('name'), annotation.get('time_us')];
    if (typeof name !== 'string' || !isWhole(time)) return;
    const label = name.slice(0, 1024) + (annotation.get('stage') === 'END' ? ' (end)' : '');
    this.annotations.push({ label, time, gpu: annotation.get('device') });
  }
}

function dictOf(value: unknown): Dict {
  if (value instanceof Map) return value;
  throw unexpected(value, 'it', 'a dict');
}

/** Reads a snapshot, or the bare list of segments that `torch.cuda.memory_snapshot` gives. */
export function readSnapshot(chunks: ChunkReader): TorchSnapshot {
  const value = unpickle(chunks, snapshotCondenser());
  // Only the end of gzip data tells whether any of it is wrong.
  while (chunks.next() !== undefined);
  if (chunks.damaged) throw invalidFile(`The pickle cannot be trusted: ${chunks.damage}.`);
  const isSegments = Array.isArray(value) && value[0] instanceof Map && value[0].has('blocks');
  const snapshot = isSegments ? new Map([['segments', value]]) : value;
  if (!(snapshot instanceof Map && snapshot.has('segments'))) {
    throw invalidFile('This is a pickle, but no PyTorch memory snapshot: it has no `segments`.');
  }
  const reader = new SnapshotReader();
  reader.each(snapshot.get('segments'), 'segments', (item) => reader.segment(dictOf(item)));
  reader.each(snapshot.get('device_traces') ?? [], 'device_traces', (list, number) => reader.history(list, number));
  reader.each(snapshot.get('external_annotations') ?? [], 'external_annotations', (item) =>
    reader.annotation(dictOf(item)),
  );
  const settings = snapshot.get('allocator_settings');
  const configuration = settings instanceof Map && settings.get('PYTORCH_CUDA_ALLOC_CONF');
  return {
    gpus: [...reader.gpus.values()].sort((one, other) => one.number - other.number),
    annotations: reader.annotations,
    configuration: typeof configuration === 'string' ? configuration : '',
  };
}
