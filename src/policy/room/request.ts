import type { AllocationRequest, RoomDescription } from '../../events/requests.js';

/** A `roomFor` is recorded as a program would write it, so that a replay can pass it on as it is. */
export function roomForOf(request: AllocationRequest, isVirtual: boolean): RoomDescription {
  const { size, alignment, memoryTypeBits, kind, dedication, options, buffer, image } = request;
  if (isVirtual) return { size, alignment };
  const requirements = {
    size,
    alignment,
    kind,
    ...(memoryTypeBits !== undefined && { memoryTypeBits }),
    ...(dedication === 'preferred' && { prefersDedicatedAllocation: true }),
    ...(dedication === 'required' && { requiresDedicatedAllocation: true }),
  };
  if (!buffer && !image) return { requirements, options };
  // Left out, the usage of a described resource would be `auto`.
  return { requirements, options: { usage: 'unknown', ...options }, ...(buffer ? { buffer } : { image }) };
}

export function requestOfRoom({ requirements, options = {}, buffer, image, ...virtual }: RoomDescription) {
  const prefers = requirements?.prefersDedicatedAllocation ? 'preferred' : undefined;
  const request: AllocationRequest = {
    call: buffer ? 'createBuffer' : image ? 'createImage' : 'allocateMemory',
    size: requirements?.size ?? virtual.size ?? 0,
    alignment: requirements?.alignment ?? virtual.alignment ?? 1,
    kind: requirements?.kind ?? 'unknown',
    memoryTypeBits: requirements?.memoryTypeBits,
    dedication: requirements?.requiresDedicatedAllocation ? 'required' : prefers,
    options,
    buffer,
    image,
  };
  return request;
}
