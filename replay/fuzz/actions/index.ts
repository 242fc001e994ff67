import { GpuSession } from '../checker/gpu-session.js';
import type { Session } from '../checker/session.js';
import type { VirtualSession } from '../checker/virtual-session.js';
import type { Actions } from './action.js';
import { allocatingActions } from './allocating.js';
import { bookkeepingActions, driverActions } from './bookkeeping.js';
import { copyingActions } from './copying.js';
import { deferringActions } from './deferring.js';
import { defragmentingActions } from './defragmenting.js';
import { mappingActions } from './mapping.js';
import { misuseAction } from './misuse.js';
import { poolActions } from './pools.js';
import { resourceActions } from './resources.js';
import { crampingAction, roomActions } from './room.js';
import { transferringActions } from './transferring.js';
import { virtualActions } from './virtual.js';

const ofBoth: Actions = { ...defragmentingActions, ...roomActions, ...bookkeepingActions, misuse: misuseAction };
const ofAllocator: Actions<GpuSession> = {
  ...allocatingActions,
  ...resourceActions,
  ...mappingActions,
  ...poolActions,
  ...copyingActions,
  ...transferringActions,
  ...deferringActions,
  createCrampedBuffer: crampingAction,
  ...driverActions,
  ...ofBoth,
};
const ofVirtualBlock: Actions<VirtualSession> = { ...virtualActions, ...ofBoth };

/** The kinds of step that a session takes, by their `call`. */
export function actionsOf(session: Session): Actions {
  return session instanceof GpuSession ? ofAllocator : ofVirtualBlock;
}
