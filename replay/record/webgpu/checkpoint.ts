import type { AllocationKind } from '../../../src/index.js';
import { allocationKinds } from '../../../src/internal.js';
import type { StoredPart } from '../../trace/declarations.js';
import { siteParts } from '../../trace/stored-sites.js';
import type { TrackedResource } from './resources.js';

/** What a trace's reader would have built from the events so far. */
export interface TrackedState {
  readonly live: ReadonlySet<TrackedResource>;
  readonly nextId: number;
  readonly frame: number;
  readonly frameCount: number;
}

const rowsPerPart = 256;
const dedicatedFlag = 1;

export const allocationKindOf = ({ buffer, image }: TrackedResource): AllocationKind =>
  buffer ? 'buffer' : image ? 'optimal-image' : 'unknown';

/** Written out directly: with one resource in each block there is no layout to keep, and a page is spared the ledger. */
export function* partsOf({ live, nextId, frame, frameCount }: TrackedState): Generator<StoredPart | undefined> {
  const ids = { nextAllocation: nextId, nextBlock: nextId, nextPool: 1, nextContext: 1 };
  yield { type: 'head', frame, frameCount, ...ids, destroyed: false, pools: [], defragmentations: [] };
  const all = [...live];
  const batches = Array.from({ length: Math.ceil(all.length / rowsPerPart) }, (_, index) =>
    all.slice(index * rowsPerPart, (index + 1) * rowsPerPart),
  );
  for (const rows of batches) {
    const zeros = rows.map(() => 0);
    const [id, size, flags] = [rows.map(({ id }) => id), rows.map(({ size }) => size), rows.map(() => dedicatedFlag)];
    yield { type: 'blocks', id, size, flags, memoryType: zeros, pool: zeros, emptySince: zeros };
  }
  for (const rows of batches) {
    const id = rows.map(({ id }) => id);
    const names: string[] = [];
    yield {
      type: 'allocations',
      id,
      block: id,
      gap: rows.map(() => 0),
      size: rows.map(({ size }) => size),
      alignment: rows.map(() => 1),
      flags: rows.map((resource) => allocationKinds.indexOf(allocationKindOf(resource))),
      mapCount: rows.map(({ mapped }) => Number(mapped)),
      usage: rows.map(({ buffer, image }) => (buffer ?? image)?.usage ?? 0),
      name: rows.map(({ name }) => (name === undefined ? 0 : names.push(name))),
      names,
    };
  }
  const stacks = new Map(all.flatMap(({ id, stack }) => (stack ? [[id, stack]] : [])));
  yield* siteParts(stacks, nextId, () => true);
}
