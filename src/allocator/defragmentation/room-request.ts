import type { BufferCreateInfo, ImageCreateInfo, ResourceRequirements } from '../../device/device.js';
import { AllocatorError } from '../../events/errors.js';
import { show } from '../../events/fields.js';
import type { AllocationRequest } from '../../events/requests.js';
import { isUsedByDevice } from '../../policy/memory-type.js';
import { goalsOf } from '../../policy/room/goal.js';
import type { Metadata } from '../../reducers/model/layout.js';
import { checkObject, customPool, invalid } from '../arguments/checks.js';
import {
  checkRequirementKeys,
  kindOfImage,
  type MemoryRequirements,
  readBuffer,
  readImage,
  takeRequirements,
} from '../arguments/descriptions.js';
import { draft } from '../arguments/draft.js';
import { type AllocationOptions, findDisagreement, type OptionsReader } from '../arguments/options.js';
import { describeNoType } from '../memory/failure-message.js';
import type { CreateInfo, ResourceType } from '../memory/movables.js';

/** The arguments of the `allocateMemory`, `createBuffer` or `createImage` that a defragmentation makes room for. */
export interface RoomRequest {
  /** With a `buffer` or an `image` it may be left out, and the driver is asked. */
  readonly requirements?: MemoryRequirements;
  readonly buffer?: BufferCreateInfo;
  readonly image?: ImageCreateInfo;
  readonly options?: AllocationOptions;
}

type Probe = (type: ResourceType, info: CreateInfo, movable: boolean | undefined) => ResourceRequirements;

const fieldNames = ['requirements', 'buffer', 'image', 'options'];

/** Checks an allocator's `roomFor` as the call that it stands for would. */
export function readRoomRequest(
  metadata: Metadata,
  reader: OptionsReader,
  probe: Probe,
  given: unknown,
): AllocationRequest {
  checkObject(given, 'roomFor');
  const stray = Object.keys(given as object).find((name) => !fieldNames.includes(name));
  if (stray !== undefined) invalid(`roomFor has no field ${show(stray)}; it takes ${fieldNames.join(', ')}`);
  const { requirements, buffer, image, options } = given as RoomRequest;
  const info = buffer ?? image;
  if (buffer && image) invalid('roomFor takes a buffer or an image, not both');
  if (!info && !requirements) invalid('roomFor needs requirements, a buffer or an image');

  const { recorded } = reader.read(options, Boolean(info));
  const disagreement = findDisagreement(recorded);
  if (disagreement !== undefined) invalid(disagreement);
  if (recorded.pool !== undefined) customPool(metadata, recorded.pool);
  const request = draft('allocateMemory', 0, 1, buffer ? 'buffer' : 'unknown', recorded, undefined, false);
  if (buffer) request.buffer = readBuffer(buffer);
  if (image) request.image = readImage(image);
  if (request.image) request.kind = kindOfImage(request.image);
  if (requirements) checkRequirementKeys(requirements);
  takeRequirements(request, requirements ?? probe(buffer ? 'buffer' : 'image', info as CreateInfo, recorded.movable));

  if (goalsOf(metadata, request).length > 0) return request;
  const { memoryTypeBits = 0xffffffff } = request;
  const why =
    recorded.pool === undefined
      ? describeNoType(metadata.fixed.setup, recorded, memoryTypeBits, isUsedByDevice(info?.usage ?? 0))
      : `the pool's memory type is not in the request's memoryTypeBits, ${memoryTypeBits}`;
  throw new AllocatorError('FEATURE_NOT_PRESENT', why);
}
