import type { DeviceFeatures, DeviceProfile, Fault, MemoryRequirements, MoveOperation } from '../../src/index.js';
import type {
  BufferDescription,
  DefragmentationDescription,
  ImageDescription,
  PoolDescription,
  RecordedOptions,
  Settings,
  VirtualDescription,
} from '../../src/internal.js';

/** A run as plain JSON: what to make, and the calls to make on it. */
export interface Scenario {
  /** A built-in GPU's name, a profile, or `vulkan` for the real driver. Left out for a virtual block. */
  readonly device?: string | DeviceProfile;
  readonly features?: Partial<DeviceFeatures>;
  readonly quirks?: Quirks;
  readonly settings?: Settings;
  readonly streaming?: Streaming;
  readonly virtual?: VirtualDescription;
  readonly steps: readonly Step[];
}

/** The allocator's settings that no trace holds. */
export interface Streaming {
  /** The program has an `evict` hook, which frees at once or through `allocator.deferred`. */
  readonly evicts?: 'now' | 'deferred';
  /** It has the setting `makeRoom`. */
  readonly makesRoom?: boolean;
  readonly framesInFlight?: number;
  readonly stagingSize?: number;
}

/** How a simulated driver's requirements depart from the usual. */
export interface Quirks {
  readonly bufferAlignment?: number;
  readonly imageAlignment?: number;
  readonly imageTypeBits?: number;
  /** It prefers dedicated memory for resources of at least this size. */
  readonly prefersDedicatedFrom?: number;
  /** It requires dedicated memory for resources of at least this size. */
  readonly requiresDedicatedFrom?: number;
}

/** Allocation options, where `pool` is a label. */
export interface StepOptions extends RecordedOptions {
  readonly name?: string;
  readonly userData?: number;
}

/**
 * One call. Steps refer to what earlier ones made by label, and one whose label names nothing live is skipped. So any
 * steps can be dropped, and the rest still mean the same.
 */
export interface Step {
  /** A method's name, or something that the driver or the program does beside the allocator. */
  readonly call: string;
  /** The label of what it makes. Pages take this one and those after it. */
  readonly makes?: number;
  readonly allocation?: number;
  readonly allocations?: readonly number[];
  readonly resource?: number;
  readonly pool?: number;
  readonly context?: number;
  /** Use the call's `try…` form. */
  readonly trying?: boolean;
  /** Pass a `pNext` chain, which only a simulated device leaves unread. */
  readonly chained?: boolean;
  readonly requirements?: MemoryRequirements;
  readonly buffer?: BufferDescription;
  readonly image?: ImageDescription;
  readonly options?: StepOptions;
  readonly poolOptions?: PoolDescription;
  /** Its `pool` is a label. */
  readonly defragmentation?: DefragmentationDescription;
  /** For the moves of a pass, in turn. */
  readonly operations?: readonly MoveOperation[];
  readonly fault?: Fault;
  readonly offset?: number;
  readonly size?: number;
  readonly count?: number;
  /** A frame index, a heap, a layout, a mask or user data, as the call needs. */
  readonly value?: number;
  /** A name, a label, or the kind of misuse. */
  readonly text?: string;
}
