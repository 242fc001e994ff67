import { type ErrorCode, isOutOfMemory } from '../../events/errors.js';
import type { EventOf } from '../../events/events.js';
import type { AllocationKind } from '../../events/requests.js';
import { blockIdOf, blockOf, idOf, type Metadata, nextAllocationOf } from '../../reducers/model/layout.js';

/** An `allocated` event in the making: first the request, then its outcome too. */
export type Draft = { -readonly [K in keyof EventOf<'allocated'>]: EventOf<'allocated'>[K] };
export type Attempts = EventOf<'allocation-failed'>['attempts'];

/**
 * A number that is yet to be set. A field that starts as a small integer changes the object's shape in V8 at the first
 * value past 2^31, and from then on the literal below would be made the slow way.
 */
const unset = undefined as unknown as number;

/** Every draft has the same fields in the same order, which keeps the code that reads them fast. @inline */
export function draft(
  call: Draft['call'],
  size: number,
  alignment: number,
  kind: AllocationKind,
  options: Draft['options'],
  name: string | undefined,
  onlyTrying: boolean,
): Draft {
  const request: Draft = {
    type: 'allocated',
    allocation: unset,
    call,
    size: unset,
    alignment: unset,
    kind,
    memoryTypeBits: undefined,
    dedication: undefined,
    options,
    name,
    buffer: undefined,
    image: undefined,
    pagesLeft: undefined,
    block: unset,
    offset: unset,
    after: unset,
    tried: onlyTrying || undefined,
  };
  request.size = size;
  request.alignment = alignment;
  return request;
}

/** Completes a draft with the place above `lower`. @inline */
export function settleDraft(metadata: Metadata, request: Draft, lower: number, offset: number): void {
  const block = blockOf(metadata, lower);
  request.allocation = nextAllocationOf(metadata);
  request.block = blockIdOf(metadata, block);
  request.offset = offset;
  request.after = lower === block ? 0 : idOf(metadata, lower);
  metadata.hint = lower;
}

export function failureOf(request: Draft, code: ErrorCode, attempts: Attempts): EventOf<'allocation-failed'> {
  const { call, size, alignment, kind, memoryTypeBits, dedication, options, name, buffer, image, pagesLeft } = request;
  const type = 'allocation-failed';
  return {
    type,
    call,
    size,
    alignment,
    kind,
    memoryTypeBits,
    dedication,
    options,
    name,
    buffer,
    image,
    pagesLeft,
    code,
    attempts,
    handled: (request.tried && isOutOfMemory(code)) || undefined,
  };
}
