// Submissions, uploads and read-backs.
import { type Allocation, BufferUsage, ImageLayout, type ImageRegion } from '../../../src/index.js';
import { KiB } from '../../../src/internal.js';
import { contentPatternOf, expectBytes } from '../checker/contents.js';
import type { GpuSession } from '../checker/gpu-session.js';
import { type ModelRange, type ModelResource, needsFlush } from '../checker/model.js';
import { violate } from '../checker/violation.js';
import type { Step } from '../scenario.js';
import type { Action, Actions } from './action.js';
import { isMappable, partOf } from './mapping.js';
import { resolveInfo } from './requests.js';

const bothWays = BufferUsage.TransferSrc | BufferUsage.TransferDst;
const mostImageBytes = 32 * KiB;

function canTransfer({ owner, binding, description }: ModelResource): boolean {
  if (!owner || binding !== 'bound') return false;
  const canStage = (description.usage & bothWays) === bothWays;
  return 'extent' in description ? canStage && owner.size <= mostImageBytes : canStage || isMappable(owner);
}

/** Makes a transfer, and is true if it was submitted. Only the driver or a lack of staging may stop a valid one. */
function transfer(session: GpuSession, range: ModelRange, call: () => Promise<unknown>): boolean {
  const { driver } = session;
  const isMoving = range.move !== undefined;
  const before = driver.queue.startedCount;
  const promise = session.attempt(call);
  promise?.catch(() => undefined);
  const code = session.error?.code;
  if (isMoving) session.expectOutcome('INVALID_STATE');
  else if (code !== undefined && session.wasRingRefused) return false;
  // Making the ring may have evicted the resource.
  else if (range.freed || range.isRetired) session.expectOutcome('INVALID_HANDLE');
  else if (session.succeeded()) {
    if (driver.queue.startedCount > before + 1) session.reach['transfer in pieces']++;
    return true;
  }
  return false;
}

/**
 * A run cannot wait for a promise, so this takes a read-back's array as the queue fills it. `meanwhile` runs before the
 * read-back has ended.
 */
function readBack(session: GpuSession, range: ModelRange, call: () => Promise<unknown>, meanwhile?: () => void) {
  const { subject } = session;
  const copy = subject.copyAllocationToMemory;
  let result: Uint8Array | undefined;
  subject.copyAllocationToMemory = (allocation, offset, target) => {
    result = new Uint8Array((target as Uint8Array).buffer);
    copy.call(subject, allocation, offset, target);
  };
  const isSubmitted = transfer(session, range, call);
  if (isSubmitted) meanwhile?.();
  finish(session);
  subject.copyAllocationToMemory = copy;
  if (!isSubmitted || session.driver.isUnwell) return undefined;
  return result ?? violate('streaming', `a read-back of allocation ${range.id} gave no bytes`);
}

function finish(session: GpuSession): void {
  session.demand(() => session.subject.queue.finish());
  const { startedCount, endedCount } = session.driver.queue;
  if (endedCount < startedCount || session.rings.size > 0) violate('streaming', 'finish() left work or a staging ring');
  session.retirements.expectNoneDue();
}

function uploadBuffer(session: GpuSession, resource: ModelResource, range: ModelRange, step: Step): void {
  const { offset, size } = partOf(range, step);
  const bytes = contentPatternOf(session.step, size);
  const given = bytes.slice();
  const wasMoving = range.move !== undefined;
  const upload = () => session.subject.queue.uploadBuffer(resource.handle, range.id as Allocation, given, offset);
  const isSubmitted = transfer(session, range, upload);
  // The array is the program's again.
  given.fill(0);
  if (!wasMoving) range.stamp = isSubmitted ? { offset, bytes } : undefined;
  if (!isSubmitted) return;
  session.reach[session.driver.queue.lastUseOf(resource.handle) > 0 ? 'staged upload' : 'direct upload']++;
  if (!session.contents.reaches(range.block)) range.stamp = undefined;
  else if (needsFlush(range.block.space)) session.contents.showToHost(range.block, range.offset + offset, size);
}

/** With a `size`, other bytes are uploaded straight after it, and it must not see them. */
function readBuffer(session: GpuSession, resource: ModelResource, range: ModelRange, step: Step): void {
  if (!range.stamp) return;
  const { offset, bytes } = range.stamp;
  if (offset + bytes.length > resource.contentBytes) return;
  const read = () => session.subject.queue.readBuffer(resource.handle, range.id as Allocation, offset, bytes.length);
  const overwrite = () => uploadBuffer(session, resource, range, { ...step, offset });
  const found = readBack(session, range, read, step.size === undefined ? undefined : overwrite);
  if (!found) return;
  expectBytes(range, { offset, bytes }, found, 'in a read-back');
  session.reach['read-back']++;
}

/** Uploads the first level, and reads it back. */
function transferImage(session: GpuSession, resource: ModelResource, range: ModelRange): void {
  const { queue } = session.subject;
  const id = range.id as Allocation;
  const info = resolveInfo(session, { call: 'createImage', image: resource.description as never }, undefined);
  const bytes = contentPatternOf(
    session.step,
    4 * info.extent.width * (info.extent.height ?? 1) * (info.arrayLayers ?? 1),
  );
  const region: ImageRegion = { mipLevel: 0, info };
  if (!range.move) range.stamp = undefined;
  const upload = () => queue.uploadImage(resource.handle, id, bytes, { ...region, newLayout: ImageLayout.General });
  if (!transfer(session, range, upload)) return;
  const handle = resource.handle;
  const found = readBack(session, range, () =>
    queue.readImage(handle, id, { ...region, oldLayout: ImageLayout.General }),
  );
  // An image that moved to make room for the ring may have left its contents behind.
  if (!found || handle !== resource.handle) return;
  expectBytes(range, { offset: 0, bytes }, found, 'in the read-back of an image');
  session.reach['image transferred']++;
}

function onResource(
  weight: number,
  suits: (resource: ModelResource) => unknown,
  run: (session: GpuSession, resource: ModelResource, range: ModelRange, step: Step) => void,
): Action<GpuSession> {
  const isFit = (resource: ModelResource | undefined) => resource && canTransfer(resource) && suits(resource);
  return {
    weight,
    group: 'streaming',
    draw(dice, session, call) {
      const resource = dice.find(session, (range) => isFit(range.resource))?.resource;
      if (!resource || resource.type === 'image') return resource && { call, resource: resource.label };
      const size = dice.maybe(call === 'uploadBuffer' ? 1 : 0.5, dice.spread(48), dice.spread(12 * KiB));
      return { call, resource: resource.label, offset: dice.pick([0, dice.below(resource.contentBytes)]), size };
    },
    run(session, step) {
      const resource = session.resources.get(step.resource);
      if (resource?.owner && isFit(resource)) run(session, resource, resource.owner, step);
    },
  };
}

const plain = (weight: number, run: Action<GpuSession>['run']): Action<GpuSession> => ({
  weight,
  group: 'streaming',
  draw: (dice, _session, call) => ({ call, value: dice.below(4) }),
  run,
});

export const transferringActions: Actions<GpuSession> = {
  uploadBuffer: onResource(20, ({ type }) => type === 'buffer', uploadBuffer),
  readBuffer: onResource(4, ({ type, owner }) => type === 'buffer' && owner?.stamp, readBuffer),
  uploadImage: onResource(4, ({ type }) => type === 'image', transferImage),
  submit: plain(4, (session) => {
    const promise = session.attempt(() => session.subject.queue.submit(() => undefined));
    if (session.succeeded() && promise) session.lastSubmit = { promise, number: session.driver.queue.startedCount };
  }),
  finish: plain(0.5, finish),
  pauseQueue: plain(2, ({ driver }, { value }) => {
    driver.queue.isPaused = value !== 0;
  }),
};
