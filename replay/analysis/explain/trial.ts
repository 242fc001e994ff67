import {
  AllocatorError,
  type AllocatorEvent,
  type DefragmentationAlgorithm,
  type EventOf,
} from '../../../src/index.js';
import {
  type AllocationRequest,
  type DefragmentationDescription,
  type DriverBudget,
  defragmentationAlgorithms,
  formatBytes,
  type Ledger,
  roomForOf,
} from '../../../src/internal.js';
import { Caller } from '../../player/caller.js';
import type { Answers } from '../../player/replay-device.js';

/** The driver's last budgets, where the usage is what it counted beyond this allocator's blocks. */
export function budgetsApart(ledger: Ledger): DriverBudget[] | undefined {
  return ledger.driverBudgets?.map(({ budget, usage, blockBytes }) => {
    return { budget, usage: Math.max(0, usage - blockBytes) };
  });
}

/** A driver that gives each heap's blocks up to its capacity, and whose budgets stay as they last were. */
function driverLike(ledger: Ledger, capacities: readonly number[]): Answers {
  const { types } = ledger.setup.device;
  const budgets = budgetsApart(ledger);
  return {
    failure(_, info, heapBytes) {
      const heap = info && types[info.memoryTypeIndex].heapIndex;
      const isFull = info && heap !== undefined && heapBytes[heap] + info.size > capacities[heap];
      return isFull ? 'OUT_OF_DEVICE_MEMORY' : undefined;
    },
    budgets: (heapBytes) => budgets?.map(({ budget, usage }, heap) => ({ budget, usage: usage + heapBytes[heap] })),
  };
}

/** Past this many allocations, one algorithm speaks for all: each takes longer than reading the trace. */
const mostForEveryAlgorithm = 20_000;

/** A defragmentation of this state takes long enough to be felt. */
export function isLarge(ledger: Ledger): boolean {
  const { allocationCount, blockCount } = ledger.totals();
  return allocationCount > mostForEveryAlgorithm || blockCount > mostForEveryAlgorithm / 20;
}

/** The defragmentations that are worth trying on a state. */
export function algorithmsFor(ledger: Ledger): readonly DefragmentationAlgorithm[] {
  return isLarge(ledger) ? ['balanced'] : defragmentationAlgorithms;
}

/** The default pools, as undefined, and those custom ones in the wanted heaps that have bytes to spare. */
export function loosePoolsIn(ledger: Ledger, wants: (heap: number) => boolean): (number | undefined)[] {
  const { types } = ledger.setup.device;
  const custom = ledger.pools().filter(({ description, statistics }) => {
    return statistics.allocationBytes < statistics.blockBytes && wants(types[description.memoryTypeIndex].heapIndex);
  });
  return [undefined, ...custom.map(({ id }) => id)];
}

/** `a full defragmentation, moving 2.0 MiB`. */
export function describeDefragmentation({
  algorithm,
  bytesMoved,
  bytesFreed,
}: ReturnType<Trial['defragment']>): string {
  const how =
    bytesMoved > 0
      ? `moving ${formatBytes(bytesMoved)}`
      : bytesFreed > 0
        ? 'which only releases empty blocks'
        : 'which finds nothing to move';
  return `${algorithm === 'extensive' ? 'an' : 'a'} ${algorithm} defragmentation, ${how}`;
}

/** A live allocator on a copy of a state, for trying what might have been. */
export class Trial {
  readonly caller: Caller;
  /** The last refusal of a request. */
  failure: EventOf<'allocation-failed'> | undefined;

  /** `capacities` is what the driver gives of each heap: by default all of it. */
  constructor(ledger: Ledger, capacities = ledger.setup.device.heaps.map(({ size }) => size)) {
    this.caller = new Caller(ledger.copy(), undefined, driverLike(ledger, capacities));
    const event = (told: AllocatorEvent): void => {
      if (told.type === 'allocation-failed') this.failure = told;
    };
    this.caller.dispatcher.attach({ event, driverCall() {}, callEnded() {} });
  }

  /** Gives the memory type that the request got. */
  allocate(request: AllocationRequest): number | undefined {
    const made = this.caller.allocate(request, request.pagesLeft);
    return made && this.caller.ledger.allocation(made[0])?.memoryType;
  }

  /** Ends those that the program had under way. */
  endDefragmentations(): void {
    const { caller } = this;
    for (const context of caller.ledger.defragmentations()) {
      caller.endPass(context, () => 'copy');
      unlessRefused(() => caller.subject.endDefragmentation(context as never).bytesMoved);
    }
  }

  /** Runs each pool's defragmentation to its end, where undefined is the default pools, and gives what it came to. */
  defragment(algorithm: DefragmentationAlgorithm, pools: readonly (number | undefined)[]) {
    const { ledger } = this.caller;
    this.endDefragmentations();
    const before = ledger.totals().blockBytes;
    const bytesMoved = pools.reduce((sum: number, pool) => sum + this.run({ algorithm, ...(pool && { pool }) }), 0);
    return { algorithm, bytesMoved, bytesFreed: Math.max(0, before - ledger.totals().blockBytes) };
  }

  /** Moves only what stands in a request's way, and tells what that was. */
  makeRoom(request: AllocationRequest): { allocations: number[]; bytesMoved: number } {
    this.endDefragmentations();
    const moved = new Set<number>();
    const stop = this.caller.listen((event) => event.type === 'move-planned' && moved.add(event.allocation));
    const bytesMoved = this.run({ roomFor: roomForOf(request, this.caller.ledger.setup.virtual !== undefined) });
    stop();
    return { allocations: [...moved], bytesMoved };
  }

  private run(description: DefragmentationDescription): number {
    const { caller } = this;
    return unlessRefused(() => {
      const context = caller.subject.beginDefragmentation(description as never);
      while (caller.beginPass(context).length > 0) caller.endPass(context, () => 'copy');
      return caller.subject.endDefragmentation(context).bytesMoved;
    });
  }
}

/** A linear pool cannot be defragmented, nor can one whose trace was cut in the middle of a pass's end. */
function unlessRefused(move: () => number): number {
  try {
    return move();
  } catch (error) {
    if (error instanceof AllocatorError) return 0;
    throw error;
  }
}
