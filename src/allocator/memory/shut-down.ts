import type { Allocation } from '../../events/requests.js';
import { blockTypeOf, flagsOf, idOf, keyOf, nameOf, RangeFlag, sizeOf } from '../../reducers/model/layout.js';
import { rangesOf } from '../../reducers/model/ranges.js';
import { allBlocks } from '../../reducers/queries/queries.js';
import type { SideTable } from '../../reducers/store/side-table.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import type { Leak } from '../leaks.js';
import type { Mapping } from './mapping.js';
import type { DeviceMemory } from './memory.js';

/** Frees all device memory. The ledger keeps what was live, as the record of what leaked. */
export function shutDown(
  dispatcher: EventDispatcher,
  memory: DeviceMemory,
  mapping: Mapping,
  userData: SideTable<unknown>,
): Leak[] {
  const { metadata } = dispatcher;
  const leaks: Leak[] = [];
  for (const block of allBlocks(metadata)) {
    for (const range of rangesOf(metadata, block)) {
      mapping.revoke(range);
      if ((flagsOf(metadata, range) & (RangeFlag.Target | RangeFlag.Freed)) !== 0) continue;
      leaks.push({
        allocation: idOf(metadata, range) as Allocation,
        name: nameOf(metadata, range),
        size: sizeOf(metadata, range),
        memoryType: blockTypeOf(metadata, block),
        userData: userData.get(keyOf(range)),
      });
    }
    memory.free(block);
  }
  dispatcher.close();
  return leaks.sort((first, second) => first.allocation - second.allocation);
}
