import type { DefragmentationAlgorithm, ErrorCode } from '../../../src/index.js';
import type { AllocationRequest, RefusalReason } from '../../../src/internal.js';
import type { Stack } from '../../trace/stack.js';
import type { TraceApi } from '../../trace/trace.js';
import type { Evidence } from '../evidence.js';
import type { Group } from '../groups.js';

/**
 * Why a call failed.
 * - `full`: what is live leaves no room.
 * - `fragmented`: there is room enough, but not in one piece.
 * - `over-budget`: the heap has room, and its budget does not.
 * - `pool-limit`: a custom pool's `maxBlockCount` or `blockSize`.
 * - `driver`: it refused, though the heap has room.
 * - `never-allocate`: the request forbade the new block that it needed.
 * - `device-limit`: `maxMemoryAllocationCount` or `maxMemoryAllocationSize`.
 * - `no-memory-type`: none suits the request.
 * - `misuse`: the call was wrong.
 */
export type Verdict =
  | 'full'
  | 'fragmented'
  | 'over-budget'
  | 'pool-limit'
  | 'driver'
  | 'never-allocate'
  | 'device-limit'
  | 'no-memory-type'
  | 'misuse';

/** What became of one memory type in a request. */
export interface TypeReport {
  readonly memoryType: number;
  readonly heap: number;
  readonly propertyFlags: number;
  readonly outcome: 'chosen' | 'refused' | 'not-tried' | 'unsuitable';
  /** For a type that refused. */
  readonly reason?: RefusalReason;
  readonly text: string;
}

/** A heap at the moment explained. */
export interface HeapReport {
  readonly heap: number;
  readonly kind: 'device-local' | 'host' | 'virtual';
  /** Its size, or the allocator's limit for it where that is less; or the size of a virtual block. */
  readonly size: number;
  /** Only where the driver told it. */
  readonly budget?: number;
  /** What the driver counts beyond this allocator's blocks. */
  readonly otherBytes: number;
  readonly blockCount: number;
  readonly blockBytes: number;
  readonly liveBytes: number;
  /** Where the trace has no placements, this is of the layout that vkledger would make. */
  readonly largestHoleBytes: number;
}

/** A change that was tried on a copy of the state. A `setting` is one of PyTorch's, whose gain is estimated. */
export interface Remedy {
  readonly kind:
    | 'defragment'
    | 'drop-option'
    | 'larger-pool'
    | 'heap-limit'
    | 'block-size'
    | 'free'
    | 'retry'
    | 'make-room'
    | 'granularity'
    | 'setting';
  /** With it the failed call succeeds; or, where none failed, it gains something. */
  readonly helps: boolean;
  readonly text: string;
  readonly algorithm?: DefragmentationAlgorithm;
  readonly bytesMoved?: number;
  /** For `make-room`: the ids of those that would move. */
  readonly allocations?: number[];
  /** Device memory that a defragmentation gives back, or the bytes of the allocations that were freed. */
  readonly bytesFreed?: number;
}

/** The answer to "why?", as plain data. */
export interface Explanation extends Evidence {
  /**
   * `failure`: a request got no memory. `error`: any other call failed. `placement`: a request succeeded. `peak`:
   * nothing failed. `snapshot`: the file is a dump. `moment`: the state after some other event.
   */
  readonly subject: 'failure' | 'error' | 'placement' | 'peak' | 'snapshot' | 'moment';
  /** A few sentences. They begin with the `warning`, if there is one. */
  readonly answer: string;
  /** A sentence on a group that holds much of the memory and keeps growing, which no remedy but a fix will cure. */
  readonly suspicion?: string;
  readonly verdict?: Verdict;
  readonly api: TraceApi;
  /** The number of the event explained; 0 is the state at the start. */
  readonly event: number;
  /** Its call index in a capture, or its line in a text file. */
  readonly position?: number;
  readonly positionUnit?: 'call' | 'line';
  /** Left out before the first frame. */
  readonly frame?: number;
  readonly site?: string;
  /** The program's own frames of that call site. */
  readonly stack?: Stack;
  /** The call was a `try…` call, and its failure threw nothing. */
  readonly handled?: boolean;
  /** A tool made the call fail, on purpose. */
  readonly injected?: boolean;
  /** The label of the last `mark` before it. */
  readonly mark?: string;
  /** How many calls failed in the whole trace. Left out when an event was asked for. */
  readonly failures?: number;
  /** The file tells no sizes of images, so they are worked out from format and extent. */
  readonly estimatedSizes: boolean;
  /** The method that was called. */
  readonly call?: string;
  /** In a trace of Vulkan's own calls: the function that `call` stands for. */
  readonly vulkanCall?: string;
  readonly code?: ErrorCode;
  readonly request?: AllocationRequest;
  /** Those that suit the request come first, in the order of trying. */
  readonly memoryTypes: TypeReport[];
  readonly heaps: HeapReport[];
  /** What lives in the heaps or pool that ran out, or else anywhere, largest first. Past 100 groups, the rest are left out. */
  readonly holders: Group[];
  readonly remedies: Remedy[];
  /** For a misused allocation: what had happened to it. */
  readonly history: string[];
  readonly notes: string[];
}

/** @internal The part of an explanation that depends on its subject. */
export type Account = Pick<Explanation, 'subject' | 'answer'> & Partial<Explanation>;
