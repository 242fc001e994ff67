import { isMapped, keyOf, type Metadata, sizeOf } from '../../reducers/model/layout.js';
import type { SideTable } from '../../reducers/store/side-table.js';
import type { Debugging } from '../memory/debugging.js';
import type { Mapping } from '../memory/mapping.js';
import type { DeviceMemory } from '../memory/memory.js';
import type { Movables } from '../memory/movables.js';
import type { MoveEffects } from './pass.js';

/** What a move means for device memory, and for all that hangs on an allocation beside the state. */
export function effectsOnMemory(
  metadata: Metadata,
  memory: DeviceMemory,
  mapping: Mapping,
  debugging: Debugging,
  userData: SideTable<unknown>,
  movables: Movables,
): MoveEffects {
  return {
    openBlock(pool, size, context) {
      const block = memory.open(pool, size, { context });
      return typeof block === 'number' ? block : 0;
    },
    releaseBlock: (block, context) => memory.release(block, context),
    readBudgets: () => memory.readBudgets(),
    prepare(source, block, offset) {
      if (isMapped(metadata, source) && memory.map(block) !== undefined) return false;
      if (!debugging.isOn) return true;
      if (debugging.prepare(block, offset, sizeOf(metadata, source), false) !== undefined) return false;
      return debugging.carryMargin(source, block, offset);
    },
    release(source, target, operation) {
      mapping.revoke(target);
      userData.delete(keyOf(target));
      if (operation === 'ignore') return;
      mapping.revoke(source);
      if (operation === 'destroy') userData.delete(keyOf(source));
      // The program moved or dropped the resource by itself, so the handle that we hold is stale.
      const movable = movables.byRange(source);
      if (movable?.replacement === undefined) movables.remove(movable);
    },
    settle: (block) => memory.settleMapping(block),
  };
}
