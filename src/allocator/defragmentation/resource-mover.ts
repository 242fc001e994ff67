import type { ResourceCopy } from '../../device/device.js';
import { AllocatorError } from '../../events/errors.js';
import type { DefragmentationStatistics } from '../../events/events.js';
import { isWhole, show } from '../../events/fields.js';
import { BufferCreate, BufferUsage, ImageCreate, ImageLayout, ImageTiling, ImageUsage } from '../../events/flags.js';
import type { Allocation, BufferDescription, DefragmentationContext, ImageDescription } from '../../events/requests.js';
import { poolsInScope } from '../../reducers/apply-moves.js';
import { sharedBlocksOf } from '../../reducers/model/block-tree.js';
import { blockOf, flagsOf, idOf, isMapped, type Metadata, RangeFlag, sizeOf } from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import { rangesOf } from '../../reducers/model/ranges.js';
import { checkFunction, checkHandle, checkObject, invalid, wrongMoment } from '../arguments/checks.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import { atomRange } from '../memory/debugging.js';
import type { Mapping } from '../memory/mapping.js';
import { type DeviceMemory, driverError } from '../memory/memory.js';
import type { Movable, Movables } from '../memory/movables.js';
import type { Resources } from '../memory/resources.js';
import type { DefragmentationMove, DefragmentationOptions, Defragmenter } from './defragmenter.js';

export interface CopyOptions {
  /**
   * The `ImageLayout` that all of an image will be in when the copies run; its new self ends in the same. Undefined
   * leaves the image in place, and `ImageLayout.Undefined` moves it without its contents.
   */
  readonly getImageLayout?: (image: bigint, allocation: Allocation) => number | undefined;
}

/** A buffer or image that has a new handle. Views and descriptors of the old one must be made again. */
export interface MovedResource {
  readonly allocation: Allocation;
  readonly type: 'buffer' | 'image';
  readonly oldHandle: bigint;
  readonly newHandle: bigint;
}

export interface LeftInPlace {
  readonly allocation: Allocation;
  /**
   * `not-movable`: not made with `movable`, or another resource is bound there too. `address-in-use`: shaders or
   * another API may hold its address. `cannot-copy`: it has a `pNext` chain, or is transient, protected, multi-planar or
   * unbound. `mapped`: the host could write while the GPU copies. `driver`: the driver would not make its copy.
   */
  readonly reason:
    | 'not-movable'
    | 'address-in-use'
    | 'cannot-copy'
    | 'layout-unknown'
    | 'mapped'
    | 'too-large'
    | 'driver';
}

/** A pass whose copies are recorded. */
export interface CopyPass {
  /** Use the new handles in all that is submitted after the copies. The commit destroys the old ones. */
  readonly moved: readonly MovedResource[];
  readonly leftInPlace: readonly LeftInPlace[];
}

export interface DefragmentResult extends DefragmentationStatistics, CopyPass {
  /** Why it stopped early, if it did. What `moved` lists has moved all the same. */
  readonly error?: unknown;
}

interface OpenPass {
  readonly context: number;
  readonly moves: DefragmentationMove[];
  readonly copied: Movable[];
}

const isMultiPlanar = (format: number): boolean => [1000156, 1000330].includes(Math.floor(format / 1000));

function whyUnsafe({ type, info, options }: Movable): LeftInPlace['reason'] | undefined {
  const addressed = BufferUsage.ShaderDeviceAddress | BufferUsage.AccelerationStructureStorage;
  if (info.externalMemoryHandleTypes || (type === 'buffer' && (info.usage & addressed) !== 0)) return 'address-in-use';
  const isProtected = ((info.flags ?? 0) & (type === 'buffer' ? BufferCreate : ImageCreate).Protected) !== 0;
  if (info.pNext || options.dontBind || isProtected) return 'cannot-copy';
  if (!('extent' in info)) return undefined;
  const isTransient = (info.usage & ImageUsage.TransientAttachment) !== 0;
  return isTransient || isMultiPlanar(info.format) || info.tiling === ImageTiling.DrmFormatModifier
    ? 'cannot-copy'
    : undefined;
}

/**
 * Defragmentation that does the whole job for movable resources. It is made of the calls that a program would make by
 * hand, so a trace needs no event of its own for it.
 */
export class ResourceMover {
  private readonly dispatcher: EventDispatcher;
  private readonly metadata: Metadata;
  private readonly defragmenter: Defragmenter;
  private readonly memory: DeviceMemory;
  private readonly mapping: Mapping;
  private readonly resources: Resources;
  private readonly movables: Movables;
  private readonly passes = new Map<CopyPass, OpenPass>();

  constructor(
    dispatcher: EventDispatcher,
    defragmenter: Defragmenter,
    memory: DeviceMemory,
    mapping: Mapping,
    resources: Resources,
    movables: Movables,
  ) {
    this.dispatcher = dispatcher;
    this.metadata = dispatcher.metadata;
    this.defragmenter = defragmenter;
    this.memory = memory;
    this.mapping = mapping;
    this.resources = resources;
    this.movables = movables;
  }

  /** `waits` says that nothing can happen between now and the commit, so mapped memory is safe to move. */
  record(context: number, commandBuffer: bigint, options: CopyOptions, waits = false): CopyPass | undefined {
    const { dispatcher, defragmenter, memory } = this;
    const moves = dispatcher.call('recordDefragmentationPass', () => {
      checkHandle(commandBuffer, 'commandBuffer');
      checkObject(options, 'options');
      checkFunction(options.getImageLayout, 'getImageLayout');
      return defragmenter.beginPass(context);
    });
    if (moves.length === 0) return undefined;
    const open: OpenPass = { context, moves, copied: [] };
    const pass = { moved: [] as MovedResource[], leftInPlace: [] as LeftInPlace[] };
    const copies: ResourceCopy[] = [];
    this.passes.set(pass, open);
    try {
      for (const move of moves) {
        const reason = this.prepare(move, options, waits, open, copies);
        if (reason !== undefined) pass.leftInPlace.push({ allocation: move.srcAllocation, reason });
        if (reason !== undefined) move.operation = 'ignore';
      }
      if (copies.length > 0) memory.tell('recordCopies', () => memory.device.recordCopies(commandBuffer, copies));
    } catch (error) {
      this.finish(pass, false);
      throw error;
    }
    for (const { allocation, type, handle, replacement } of open.copied) {
      pass.moved.push({
        allocation: allocation as Allocation,
        type,
        oldHandle: handle,
        newHandle: replacement as bigint,
      });
    }
    return pass;
  }

  /** Commits a pass whose copies have run, or takes back one whose copies never will. */
  finish(pass: CopyPass, isCopied: boolean): void {
    const { dispatcher, defragmenter, mapping, resources } = this;
    const call = isCopied ? 'commitDefragmentationPass' : 'cancelDefragmentationPass';
    const { copied } = dispatcher.call(call, () => {
      const open = this.passes.get(pass) ?? wrongMoment('this is not a recorded pass that is still open');
      if (!isCopied) for (const move of open.moves) move.operation = 'ignore';
      defragmenter.endPass(open.context, open.moves);
      return open;
    });
    this.passes.delete(pass);
    for (const movable of copied) {
      const { type, handle } = movable;
      const replacement = movable.replacement as bigint;
      const [kept, dropped] = isCopied ? [replacement, handle] : [handle, replacement];
      mapping.beingCopied.delete(movable.allocation);
      this.movables.endMove(movable, kept);
      for (const unused of movable.isDestroyed ? [dropped, kept] : [dropped]) {
        dispatcher.call(call, () => resources.destroy(type, unused, undefined));
      }
    }
    try {
      if (isCopied) this.synchronize('invalidated', pass);
    } catch (error) {
      // The handles have changed, and the caller must hear of it. The failure is in the trace.
      if (!(error instanceof AllocatorError)) throw error;
    }
  }

  /** One pass, copied on the device's own queue. Undefined when there is no more to do. */
  step(context: number, options: CopyOptions): CopyPass | undefined {
    const { dispatcher, memory } = this;
    const { device } = memory;
    dispatcher.query('defragment', () => this.checkQueue());
    let pass: CopyPass | undefined;
    try {
      const failure = device.submit?.((commandBuffer) => {
        pass = this.record(context, commandBuffer, options, true);
        if (pass) this.synchronize('flushed', pass);
        dispatcher.driverCall('submit');
      });
      if (failure !== undefined) throw driverError('submit', failure);
    } catch (error) {
      if (pass) this.finish(pass, false);
      throw error;
    } finally {
      dispatcher.driverCall(undefined);
    }
    if (!pass) return undefined;
    this.finish(pass, true);
    return pass;
  }

  run(options: DefragmentationOptions & CopyOptions): DefragmentResult {
    const { dispatcher, defragmenter } = this;
    const context = dispatcher.call('defragment', () => {
      checkObject(options, 'options');
      const { getImageLayout, ...rest } = options;
      checkFunction(getImageLayout, 'getImageLayout');
      this.checkQueue();
      return defragmenter.begin({ ...rest, movableOnly: true });
    }) as DefragmentationContext;
    const moved = new Map<Allocation, MovedResource>();
    const left = new Map<Allocation, LeftInPlace>();
    // A resource may move twice, and the program hears of no new handle before the end.
    const knownHandle = (handle: bigint, allocation: Allocation): bigint => moved.get(allocation)?.oldHandle ?? handle;
    const copying: CopyOptions = {
      getImageLayout: (image, allocation) => options.getImageLayout?.(knownHandle(image, allocation), allocation),
    };
    let error: unknown;
    try {
      for (let pass = this.step(context, copying); pass; pass = this.step(context, copying)) {
        for (const each of pass.moved) {
          moved.set(each.allocation, { ...each, oldHandle: knownHandle(each.oldHandle, each.allocation) });
        }
        for (const each of pass.leftInPlace) left.set(each.allocation, each);
      }
    } catch (thrown) {
      error = thrown;
    }
    const leftInPlace = [...left.values(), ...this.neverProposed(context)];
    const statistics = dispatcher.call('defragment', () => defragmenter.end(context));
    if (error !== undefined && moved.size === 0) throw error;
    return { ...statistics, moved: [...moved.values()], leftInPlace, ...(error !== undefined && { error }) };
  }

  checkIsByHand(context: number): void {
    if ([...this.passes.values()].some((open) => open.context === context)) {
      wrongMoment('this pass has recorded copies; end it with commitDefragmentationPass or cancelDefragmentationPass');
    }
  }

  private checkQueue(): void {
    if (this.memory.device.submit) return;
    const instead = 'on an adopted device, use recordDefragmentationPass with your own command buffer';
    throw new AllocatorError('FEATURE_NOT_PRESENT', `this needs a device with a queue of its own; ${instead}`);
  }

  /** The GPU must see what the host wrote to the old place, and the host what the GPU wrote to the new. */
  private synchronize(type: 'flushed' | 'invalidated', { moved }: CopyPass): void {
    const { metadata, dispatcher, mapping, memory } = this;
    const isAffected = (range: number): boolean =>
      range !== 0 &&
      atomRange(metadata, memory, blockOf(metadata, range), 0, 1) !== undefined &&
      (type === 'flushed' ? isMapped(metadata, range) : (flagsOf(metadata, range) & RangeFlag.NoHostAccess) === 0);
    const affected = moved.map(({ allocation }) => allocation).filter((id) => isAffected(findLive(metadata, id)));
    if (affected.length > 0)
      dispatcher.call('defragment', () => mapping.synchronize(type, affected, undefined, undefined));
  }

  private neverProposed(context: number): LeftInPlace[] {
    const { metadata, defragmenter } = this;
    const { description } = defragmenter.stateOf(context);
    // Making room never meant to move them all.
    if (description.roomFor) return [];
    return poolsInScope(metadata, description)
      .flatMap((pool) => sharedBlocksOf(metadata, pool))
      .flatMap((block) => rangesOf(metadata, block))
      .flatMap((range): LeftInPlace[] => {
        const allocation = idOf(metadata, range) as Allocation;
        if ((flagsOf(metadata, range) & RangeFlag.Movable) === 0) return [{ allocation, reason: 'not-movable' }];
        const isTooLarge = sizeOf(metadata, range) > (description.maxBytesPerPass || Number.POSITIVE_INFINITY);
        return isTooLarge ? [{ allocation, reason: 'too-large' }] : [];
      });
  }

  /** Makes and binds a move's replacement, or says why the move is off. */
  private prepare(
    move: DefragmentationMove,
    { getImageLayout }: CopyOptions,
    waits: boolean,
    open: OpenPass,
    copies: ResourceCopy[],
  ): LeftInPlace['reason'] | undefined {
    const { metadata, dispatcher, mapping, resources } = this;
    const movable = this.movables.byAllocation(move.srcAllocation);
    const range = findLive(metadata, move.srcAllocation);
    if (!movable || range === 0 || (flagsOf(metadata, range) & RangeFlag.Movable) === 0) return 'not-movable';
    const unsafe = whyUnsafe(movable) ?? (!waits && isMapped(metadata, range) ? 'mapped' : undefined);
    if (unsafe !== undefined) return unsafe;
    const { type, handle: source } = movable;
    const layout = type === 'image' ? getImageLayout?.(source, move.srcAllocation) : ImageLayout.Undefined;
    if (layout === undefined || layout === ImageLayout.Preinitialized) return 'layout-unknown';
    if (!isWhole(layout)) invalid(`getImageLayout must give an ImageLayout or undefined, not ${show(layout)}`);

    const info = type === 'image' ? { ...movable.info, initialLayout: ImageLayout.Undefined } : movable.info;
    let target: bigint;
    try {
      target = dispatcher.call('recordDefragmentationPass', () =>
        resources.createAlias(type, move.dstTmpAllocation, 0, info),
      );
    } catch (error) {
      if (error instanceof AllocatorError && error.code !== 'DEVICE_LOST') return 'driver';
      throw error;
    }
    this.movables.beginMove(movable, target);
    mapping.beingCopied.add(movable.allocation);
    open.copied.push(movable);
    copies.push(
      type === 'buffer'
        ? { source, target, buffer: info as BufferDescription }
        : { source, target, image: info as ImageDescription, layout },
    );
    return undefined;
  }
}
