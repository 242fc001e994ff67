import { freeze } from 'immer';
import { AllocatorError } from '../../events/errors.js';
import { findProblem, recordOf } from '../../events/fields.js';
import { findProfileProblem, type Setup, setupFields } from '../../events/setup.js';
import { Store } from '../store/store.js';
import { setFloat, setInt } from './access.js';
import { addBlock, initializePool } from './blocks.js';
import type { Document } from './document.js';
import { createIdTable } from './ids.js';
import { defaultPool, type Fixed, type Metadata, Root, Table } from './layout.js';

function findSetupProblem(setup: Setup): string | undefined {
  const malformed = findProblem(recordOf(setupFields), setup, 'setup');
  if (malformed !== undefined) return malformed;
  const impossible = findProfileProblem(setup.device);
  if (impossible !== undefined) return `the device is not possible: ${impossible}`;
  if (setup.virtual?.size === 0) return 'a virtual block must have a size of at least 1';
  if (setup.budgets && setup.budgets.length !== setup.device.heaps.length)
    return 'there must be a budget for each heap';
  return undefined;
}

/** Pools with no blocks. A caller that knows how much host memory the state will take can have it at once. */
export function createEmptyMetadata(given: Setup, hostBytes = 0): Metadata {
  const problem = findSetupProblem(given);
  if (problem !== undefined) throw new AllocatorError('INVALID_ARGUMENT', problem);
  const setup: Setup = freeze(JSON.parse(JSON.stringify(given)), true);
  const { device, virtual, budgets } = setup;
  const fixed: Fixed = {
    setup,
    foreign: setup.foreign === true,
    virtual: virtual !== undefined,
    margin: setup.settings?.debug?.margin ?? 0,
    wishes: [],
  };
  const firstId = setup.settings?.debug?.firstId || 1;
  const document: Document = {
    pools: {},
    nextPool: firstId,
    nextContext: 1,
    budgets: budgets?.map((budget) => ({ ...budget, blockBytes: 0 })),
    refusals: undefined,
    defragmentations: [],
  };
  const end = defaultPool(device.types.length);
  const metadata = Store.create(fixed, document, Math.max(end * 2, hostBytes / 4), Table.Count);
  setInt(metadata, Root.End, end);
  setFloat(metadata, Root.NextAllocation, firstId);
  setFloat(metadata, Root.NextBlock, 1);
  createIdTable(metadata);
  for (const memoryTypeIndex of device.types.keys()) {
    initializePool(metadata, defaultPool(memoryTypeIndex), 0, { memoryTypeIndex, algorithm: virtual?.algorithm });
  }
  return metadata;
}

/** The state before the first event. */
export function createMetadata(setup: Setup): Metadata {
  const metadata = createEmptyMetadata(setup);
  if (setup.virtual) {
    addBlock(metadata, defaultPool(0), 1, setup.virtual.size, 0);
    setFloat(metadata, Root.NextBlock, 2);
  }
  return metadata;
}
