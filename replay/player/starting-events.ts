import { type AllocatorEvent, type DeviceProfile, ImageTiling } from '../../src/index.js';
import {
  type AllocationRequest,
  type AllocationView,
  type BlockView,
  isUsedByDevice,
  type Ledger,
  type RecordedOptions,
  rankMemoryTypes,
} from '../../src/internal.js';
import { inferOptions } from './infer-options.js';

/** The state that a flight or mid-run recording starts from, as the calls that might have made it. */

/** What the program holds, oldest first. */
export function liveAllocationsIn(ledger: Ledger): { view: AllocationView; block: BlockView }[] {
  return ledger
    .blocks()
    .flatMap((block) => ledger.allocationsIn(block.id).map((view) => ({ view, block })))
    .filter(({ view }) => !view.targetOf && !view.freed)
    .sort((first, second) => first.view.id - second.view.id);
}

/** The options that steer the choice of a memory type, where the state tells them. */
function statedWishOf({ options, hostAccessible }: AllocationView): RecordedOptions | undefined {
  if (!options) return hostAccessible ? undefined : { usage: 'auto' };
  const { usage, hostAccess, allowTransferInstead, requiredFlags, preferredFlags, memoryTypeBits, mapped } = options;
  return { usage, hostAccess, allowTransferInstead, requiredFlags, preferredFlags, memoryTypeBits, mapped };
}

/** A request for a live allocation, from what its state tells. An image's description is not among that. */
export function requestOfLive(view: AllocationView, { pool, dedicated, exclusive }: BlockView): AllocationRequest {
  const { size, alignment, kind, name, resourceUsage: usage } = view;
  const buffer = kind === 'buffer' && usage !== 0 ? { size, usage } : undefined;
  const options = {
    mapped: view.persistentlyMapped || undefined,
    ...statedWishOf(view),
    pool,
    // The allocator may have chosen that by itself, for the size.
    dedicated: (view.options ? view.options.dedicated : dedicated) || undefined,
    canAlias: (dedicated && !exclusive) || undefined,
    movable: (buffer && view.movable) || undefined,
  };
  return { call: buffer ? 'createBuffer' : 'allocateMemory', size, alignment, kind, name, buffer, options };
}

function inferredWishOf(view: AllocationView, request: AllocationRequest, device: DeviceProfile, isTouched: boolean) {
  const tiling = view.kind === 'linear-image' ? ImageTiling.Linear : ImageTiling.Optimal;
  const isImage = view.kind.endsWith('image') && view.resourceUsage !== 0;
  const image = isImage ? { format: 0, extent: { width: 1 }, usage: view.resourceUsage, tiling } : undefined;
  return inferOptions({ ...request, image }, view.memoryType, device, isTouched);
}

/** The pools, or the size that a virtual block has come to. */
export function surroundingsOf(ledger: Ledger): AllocatorEvent[] {
  const { virtual } = ledger.setup;
  const size = ledger.block(1)?.size ?? 0;
  if (virtual) return size === virtual.size ? [] : [{ type: size > virtual.size ? 'grown' : 'shrunk', size }];
  return ledger
    .pools()
    .map(({ id, description, queries }) => ({ type: 'pool-created', pool: id, description, queries }));
}

/** `isTouchedLater` says whether the host goes on to read or write an allocation. */
export function* startingEvents(
  ledger: Ledger,
  isTouchedLater: (allocation: number) => boolean,
): Generator<AllocatorEvent> {
  const { setup } = ledger;
  yield* surroundingsOf(ledger);
  for (const { id, memoryType, size, imported } of ledger.blocks()) {
    yield { type: 'block-allocated', block: id, memoryType, size, imported };
  }
  for (const { view, block } of liveAllocationsIn(ledger)) {
    const { id: allocation, offset, memoryType, mapCount } = view;
    const request = requestOfLive(view, block);
    const isStated = setup.virtual || block.pool || statedWishOf(view);
    const isTouched = (): boolean => mapCount > 0 || view.persistentlyMapped || isTouchedLater(allocation);
    const options = { ...request.options, ...(!isStated && inferredWishOf(view, request, setup.device, isTouched())) };
    // Where the wish leads to another type of the same heap, the driver's requirements put it here.
    const [best] = rankMemoryTypes(setup, options, 0xffffffff, isUsedByDevice(view.resourceUsage));
    const isForced = best !== memoryType && setup.device.types[best]?.heapIndex === block.heap;
    const memoryTypeBits = isForced ? 2 ** memoryType : undefined;
    yield { ...request, type: 'allocated', allocation, block: block.id, offset, memoryTypeBits, options };
    for (let map = 0; map < mapCount; map++) yield { type: 'mapped', allocation };
  }
}
