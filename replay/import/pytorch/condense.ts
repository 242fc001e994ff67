// The compact forms that a snapshot's frames and history take while its pickle is being read.
import { isWhole } from '../../../src/internal.js';
import type { Stack, StackFrame } from '../../trace/stack.js';
import type { Condense, Dict } from './pickle.js';

const longestName = 1024;
const mostFrames = 1024;

/** Every C++ stack begins in the code that took it. */
const recorderFunctions =
  /^(torch::(unwind|CapturedTraceback)::|torch::cuda::.*::gather|c10::cuda::CUDACachingAllocator::)/;

class Frame {
  readonly isRecorder: boolean;

  constructor(
    readonly id: number,
    readonly frame: StackFrame,
  ) {
    this.isRecorder = recorderFunctions.test(frame.function ?? '');
  }
}

/** A `frames` list. Equal lists share one. */
export class Frames {
  constructor(readonly stack: Stack) {}
}

/** One entry of a GPU's history, unchecked. */
export class Entry {
  readonly action: unknown;
  readonly address: unknown;
  readonly size: unknown;
  readonly stream: unknown;
  readonly time: number | undefined;
  readonly name: string | undefined;
  readonly privatePool: unknown;
  readonly frames: unknown;
  readonly deviceFree: unknown;

  constructor(dict: Dict) {
    this.action = dict.get('action');
    this.address = dict.get('addr');
    this.size = dict.get('size');
    this.stream = dict.get('stream');
    const time = dict.get('time_us');
    this.time = isWhole(time) ? time : undefined;
    this.name = textOf(dict.get('user_metadata'));
    this.privatePool = dict.get('pool_id');
    this.frames = dict.get('frames');
    this.deviceFree = dict.get('device_free');
  }
}

/** The stack of a value that was under the key `frames`, if it has one. */
export const stackOf = (frames: unknown): Stack | undefined =>
  frames instanceof Frames && frames.stack.length > 0 ? frames.stack : undefined;

/** Where it knows no name, PyTorch writes `??` or nothing. */
const textOf = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' && value !== '??' ? value.slice(0, longestName) : undefined;

/** Makes the `Condense` for one snapshot. */
export function snapshotCondenser(): Condense {
  const frames = new Map<string, Frame>();
  const stacks = new Map<string, Frames>();

  const frameOf = (dict: Dict, charge: (bytes: number) => void): Frame => {
    const [name, file, line] = [textOf(dict.get('name')), textOf(dict.get('filename')), dict.get('line')];
    const frame = {
      ...(name && { function: name }),
      ...(file && { file }),
      ...(isWhole(line) && line > 0 && { line }),
    };
    const key = JSON.stringify(frame);
    if (!frames.has(key)) {
      charge(200 + 2 * key.length);
      frames.set(key, new Frame(frames.size, frame));
    }
    return frames.get(key) as Frame;
  };

  const framesOf = (list: readonly unknown[], charge: (bytes: number) => void): Frames => {
    const all = list.slice(0, mostFrames).filter((item) => item instanceof Frame);
    const kept = all.slice(
      Math.max(
        0,
        all.findIndex(({ isRecorder }) => !isRecorder),
      ),
    );
    const key = kept.map(({ id }) => id).join();
    if (!stacks.has(key)) {
      charge(200 + key.length + 8 * kept.length);
      stacks.set(key, new Frames(kept.map(({ frame }) => frame)));
    }
    return stacks.get(key) as Frames;
  };

  return (value, key, charge) => {
    // Each entry has a tuple of its own, and nearly all of them say that there is no private pool.
    if (key === 'pool_id' && Array.isArray(value) && value[0] === 0 && value[1] === 0) return undefined;
    if (Array.isArray(value)) return key === 'frames' ? framesOf(value, charge) : value;
    if (value.has('filename')) return frameOf(value, charge);
    if (!value.has('action')) return value;
    charge(128);
    return new Entry(value);
  };
}
