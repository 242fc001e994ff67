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
import { counted } from '../printable.js';
import { nameOfPool } from '../wording.js';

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

const mostPoolsNamed = 3;

/** Each pool takes a `beginDefragmentation` of its own, so advice names them, unless it is only the obvious one. */
function describePools(ledger: Ledger, pools: readonly (number | undefined)[], obvious: number | undefined): string {
  if (pools.every((pool) => pool === obvious)) return '';
  const custom = pools.filter((pool) => pool !== undefined);
  const names =
    custom.length > mostPoolsNamed
      ? [counted(custom.length, 'custom pool')]
      : custom.map((pool) => nameOfPool(ledger, pool));
  return ` in ${new Intl.ListFormat('en-GB').format(custom.length < pools.length ? ['the default pools', ...names] : names)}`;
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
  defragment(algorithm: DefragmentationAlgorithm, pools: readonly (number | undefined)[], obvious?: number) {
    const { ledger } = this.caller;
    this.endDefragmentations();
    const heldBytes = (): number =>
      ledger.setup.device.heaps.reduce((sum, _, heap) => sum + ledger.heapBlockBytes(heap), 0);
    const before = heldBytes();
    let bytesMoved = 0;
    const changed = pools.filter((pool) => {
      const held = heldBytes();
      const moved = this.run({ algorithm, ...(pool && { pool }) });
      bytesMoved += moved;
      return moved > 0 || heldBytes() < held;
    });
    const bytesFreed = Math.max(0, before - heldBytes());
    const idle = bytesFreed > 0 ? 'which only releases empty blocks' : 'which finds nothing to move';
    const how = bytesMoved > 0 ? `moving ${formatBytes(bytesMoved)}` : idle;
    const text = `${algorithm === 'extensive' ? 'an' : 'a'} ${algorithm} defragmentation, ${how}${describePools(ledger, changed, obvious)}`;
    return { algorithm, bytesMoved, bytesFreed, text };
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
