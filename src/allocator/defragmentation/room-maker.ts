import type { Device } from '../../device/device.js';
import { AllocatorError, isOutOfMemory } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import type { AllocationRequest } from '../../events/requests.js';
import { findRoom } from '../../policy/room/plan.js';
import { roomForOf } from '../../policy/room/request.js';
import type { Ledger } from '../../reducers/ledger.js';
import { checkFunction, copyFields, invalid } from '../arguments/checks.js';
import type { CopyOptions, DefragmentResult, MovedResource, ResourceMover } from './resource-mover.js';
import type { RoomRequest } from './room-request.js';

/** How a refused `createBuffer` or `createImage` may move `movable` resources to make room, before it tries again. */
export interface MakeRoomOptions extends CopyOptions {
  /**
   * Asked only when moves would help. True says that the GPU is not using any movable resource, and that no command
   * buffer that is yet to be submitted does. It may wait for that.
   */
  readonly isSafe: () => boolean;
  /** Takes the new handles. The old ones are destroyed, so make their views and descriptors again. */
  readonly onMoved: (moved: readonly MovedResource[]) => void;
}

export function checkMakeRoom(options: MakeRoomOptions, device: Device): void {
  copyFields({}, options, 'makeRoom', ['isSafe', 'onMoved', 'getImageLayout']);
  checkFunction(options.getImageLayout, 'makeRoom.getImageLayout');
  for (const name of ['isSafe', 'onMoved'] as const) {
    if (typeof options[name] !== 'function') invalid(`makeRoom.${name} must be a function, not ${show(options[name])}`);
  }
  if (device.submit) return;
  const instead = 'on an adopted device, pass roomFor to beginDefragmentation and record its passes';
  throw new AllocatorError('FEATURE_NOT_PRESENT', `makeRoom needs a device with a queue of its own; ${instead}`);
}

/** The setting `makeRoom`. Its moves are an ordinary `defragment`, so a trace needs no event of its own for them. */
export class RoomMaker {
  private isAtWork = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly mover: ResourceMover,
    private readonly options: MakeRoomOptions,
  ) {}

  /** Whether moves would cure a refusal. It only reads, so the refused call may still be under way. */
  canHelp(refused: AllocationRequest): boolean {
    if (this.isAtWork || !(refused.buffer ?? refused.image) || this.isTaken(refused)) return false;
    return findRoom(this.ledger, refused, true) !== undefined;
  }

  /** Call it between calls. */
  makeRoom(refused: AllocationRequest): void {
    const { options } = this;
    this.isAtWork = true;
    try {
      const isSafe = options.isSafe();
      // A promise is no answer: the moves would run before the wait is over.
      if (typeof isSafe !== 'boolean') invalid(`makeRoom.isSafe must give true or false, not ${show(isSafe)}`);
      if (!isSafe || this.isTaken(refused)) return;
      const roomFor = roomForOf(refused, false) as RoomRequest;
      const { moved, error } = this.move(roomFor);
      if (moved.length > 0) options.onMoved(moved);
      // Running out here only means that no room was made, which a `try…` call must not throw for.
      if (error !== undefined && !(error instanceof AllocatorError && isOutOfMemory(error.code))) throw error;
    } finally {
      this.isAtWork = false;
    }
  }

  private move(roomFor: RoomRequest): Pick<DefragmentResult, 'moved' | 'error'> {
    try {
      return this.mover.run({ roomFor, getImageLayout: this.options.getImageLayout });
    } catch (error) {
      return { moved: [], error };
    }
  }

  /** The program has a defragmentation of its own under way there. */
  private isTaken({ options }: AllocationRequest): boolean {
    return this.ledger.metadata.document.defragmentations.some(({ description }) => description.pool === options.pool);
  }
}
