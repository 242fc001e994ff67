// Judges PyTorch's caching allocator. It cannot move a tensor, so the advice is on its settings and on what is held.
import type { EventOf } from '../../../src/index.js';
import { alignUp, type BlockView, formatBytes, MiB, sum } from '../../../src/internal.js';
import type { Member } from '../census.js';
import { callNameOf } from '../describe-event.js';
import { bucketed, bytesOf, type Gathering } from '../groups.js';
import type { Findings } from '../leaks/findings.js';
import { counted } from '../printable.js';
import { type Phase, phaseOf } from '../pytorch-phases.js';
import { percentOf } from '../wording.js';
import { requestOf } from './diagnosis.js';
import type { Account, Remedy } from './explanation.js';
import { holdersOf } from './holders.js';
import { describeShare, mostGroupsFreed } from './remedies.js';
import type { Scene } from './scene.js';

type Failure = EventOf<'allocation-failed'>;
type Hole = { readonly offset: number; readonly size: number };

/** Requests are rounded up to this. */
const alignment = 512;
/** Expandable segments are mapped in pages: of 2 MiB for tensors up to 1 MiB, and else of 20 MiB. */
const [largestSmallBytes, smallPageBytes, largePageBytes] = [MiB, 2 * MiB, 20 * MiB];
/** PyTorch takes no `max_split_size_mb` up to 20. */
const leastSplitLimit = 32 * MiB;
const variable = 'PYTORCH_CUDA_ALLOC_CONF';

const phaseNames: Record<Phase, string> = {
  forward: 'forward passes',
  backward: 'backward passes',
  optimizer: 'the optimizer',
  model: 'building or loading the model',
};

function byPhase(members: readonly Member[]): Map<Phase | undefined, Member[]> {
  return bucketed(members, ({ stack }) => stack && phaseOf(stack));
}

/** The segments of one GPU at one moment. */
class Cache {
  readonly segments: readonly { readonly block: BlockView; readonly tensors: readonly (Hole & { id: number })[] }[];

  constructor(private readonly scene: Scene) {
    const { ledger } = scene;
    this.segments = ledger.blocks().map((block) => ({ block, tensors: ledger.allocationsIn(block.id) }));
  }

  /** Each segment's free blocks, were these tensors gone. */
  holes(gone?: ReadonlySet<number>): { block: BlockView; holes: Hole[] }[] {
    return this.segments.map(({ block, tensors }) => {
      const holes: Hole[] = [];
      let end = 0;
      for (const { offset, size } of [...tensors.filter(({ id }) => !gone?.has(id)), { offset: block.size, size: 0 }]) {
        if (offset > end) holes.push({ offset: end, size: offset - end });
        end = offset + alignUp(size, alignment);
      }
      return { block, holes };
    });
  }

  /** What PyTorch could give back to CUDA: whole free segments, or the whole free pages of expandable ones. */
  releasable(gone?: ReadonlySet<number>, expandable = this.scene.capabilities.expandableBlocks): number {
    return sum(
      this.holes(gone).flatMap(({ block, holes }) => {
        const pool = this.poolName(block);
        // A CUDA graph keeps its pool for as long as it lives.
        if (pool.includes('private')) return 0;
        const page = pool.startsWith('small') ? smallPageBytes : largePageBytes;
        return holes.map(({ offset, size }) => {
          if (size === block.size) return size;
          return expandable ? Math.max(0, offset + size - ((offset + size) % page) - alignUp(offset, page)) : 0;
        });
      }),
    );
  }

  largestHole({ options }: Failure, gone?: ReadonlySet<number>): number {
    const own = this.holes(gone).filter(({ block }) => block.pool === options.pool);
    return own.flatMap(({ holes }) => holes).reduce((most, { size }) => Math.max(most, size), 0);
  }

  poolName({ pool }: BlockView): string {
    return (pool && this.scene.ledger.poolDescription(pool)?.name) || '';
  }
}

/** One `oom` entry, with what CUDA had free. */
class Shortage {
  readonly cache: Cache;
  /** Undefined where the snapshot does not tell. */
  readonly freeBytes: number | undefined;
  /** What PyTorch asked CUDA for. */
  readonly wanted: number;
  readonly unusedBytes: number;
  private readonly inPages: number;

  constructor(
    readonly scene: Scene,
    readonly failure: Failure,
  ) {
    const [heap] = scene.steps.findLast((step) => step.type === 'budget-read')?.heaps ?? [];
    const { blockBytes, allocationBytes } = scene.ledger.totals();
    this.cache = new Cache(scene);
    this.freeBytes = heap && Math.max(0, heap.budget - heap.usage);
    this.inPages = alignUp(failure.size, failure.size <= largestSmallBytes ? smallPageBytes : largePageBytes);
    this.wanted = scene.steps.findLast((step) => step.type === 'driver-failed')?.size ?? this.inPages;
    this.unusedBytes = blockBytes - allocationBytes;
  }

  get verdict(): 'driver' | 'fragmented' | 'full' {
    const { freeBytes = 0, unusedBytes, wanted, failure } = this;
    if (freeBytes >= wanted) return 'driver';
    // Rounding alone leaves a little unused, and no setting would win that.
    const isOfNote = unusedBytes >= this.scene.ledger.totals().blockBytes / 100;
    return isOfNote && freeBytes + unusedBytes >= failure.size ? 'fragmented' : 'full';
  }

  fitsWithout(gone: ReadonlySet<number>): boolean {
    const { cache, failure, freeBytes = 0, wanted } = this;
    return cache.largestHole(failure, gone) >= failure.size || cache.releasable(gone) + freeBytes >= wanted;
  }

  /** The fewest of some tensors, in their order, without which the request fits; or else all. */
  free(members: readonly Member[]): { count: number; bytesFreed: number; helps: boolean } {
    const fits = (count: number): boolean => this.fitsWithout(new Set(members.slice(0, count).map(({ id }) => id)));
    const helps = fits(members.length);
    let [tooFew, count] = [0, members.length];
    while (helps && count - tooFew > 1) {
      const middle = (tooFew + count) >> 1;
      if (fits(middle)) count = middle;
      else tooFew = middle;
    }
    return { count, bytesFreed: bytesOf(members.slice(0, count)), helps };
  }

  settings(): Remedy[] {
    const { cache, scene, freeBytes = 0, wanted, inPages } = this;
    if (scene.capabilities.expandableBlocks || this.verdict !== 'fragmented') return [];
    const pages = cache.releasable(undefined, true);
    const expanding = `${variable}=expandable_segments:True, which can hand back ${formatBytes(pages)} of the free blocks`;
    const remedies: Remedy[] = [{ kind: 'setting', helps: pages + freeBytes >= inPages, text: expanding }];
    const split = cache.holes().filter(({ block }) => !cache.poolName(block).includes('private'));
    const largest = split.reduce((most, { block }) => Math.max(most, block.size), 0);
    for (let limit = 2 ** Math.floor(Math.log2(largest)); limit >= leastSplitLimit; limit /= 2) {
      const spared = split.filter(({ block }) => block.size >= limit).flatMap(({ holes }) => holes);
      const bytes = sum(spared.map(({ size }) => size - (size % largePageBytes)));
      if (bytes + freeBytes < wanted) continue;
      const text = `${variable}=max_split_size_mb:${limit / MiB}, as ${formatBytes(bytes)} is free in split segments of that size or more`;
      return [...remedies, { kind: 'setting', helps: true, text }];
    }
    return remedies;
  }
}

function answerOf(shortage: Shortage): string {
  const { scene, failure, cache, freeBytes, unusedBytes, wanted, verdict } = shortage;
  const { blockBytes, allocationBytes } = scene.ledger.totals();
  const [size, allocated, reserved] = [failure.size, allocationBytes, blockBytes].map(formatBytes);
  const free = freeBytes === undefined ? 'CUDA refused more' : `CUDA has ${formatBytes(freeBytes)} free`;
  if (verdict === 'driver') {
    const cause = 'torch.cuda.set_per_process_memory_fraction sets such a limit';
    return `Refused with room to spare: ${free}, enough for ${size}, but PyTorch could not go past the ${reserved} that it has reserved. ${cause}.`;
  }
  if (verdict === 'full') {
    if (freeBytes !== undefined && failure.size > blockBytes + freeBytes) {
      return `Really full: one tensor of ${size} is more than all the ${formatBytes(blockBytes + freeBytes)} that PyTorch could have.`;
    }
    const needs = (freeBytes ?? 0) >= failure.size ? `, which needs a segment of ${formatBytes(wanted)}` : '';
    return `Really full: ${allocated} is allocated of ${reserved} reserved, and ${free}. There is no room for ${size}${needs}.`;
  }
  const isApart = (block: BlockView): boolean =>
    block.pool !== failure.options.pool && /stream|private/.test(cache.poolName(block));
  const apart = sum(cache.segments.map(({ block }) => (isApart(block) ? block.size - block.allocationBytes : 0)));
  const kept =
    apart >= unusedBytes / 10 ? ` ${formatBytes(apart)} of it is kept for other streams or CUDA graphs.` : '';
  const hole = `the largest free block that ${size} could use is ${formatBytes(cache.largestHole(failure))}`;
  return `Fragmented: ${formatBytes(unusedBytes)} of the ${reserved} reserved is unallocated and ${free}, but ${hole}.${kept}`;
}

const cures: Partial<Record<Phase, string>> = {
  forward: 'a smaller batch, torch.utils.checkpoint, or torch.no_grad() where nothing is trained',
  optimizer: 'an optimizer with less state, or sharding it',
  model: 'weights of lower precision, or sharding them',
};

function remediesOf(shortage: Shortage, members: readonly Member[], holders: readonly Gathering[]): Remedy[] {
  if (shortage.verdict === 'driver') return [];
  const groups = holders.slice(0, mostGroupsFreed).map((gathering): Remedy => {
    const { count, bytesFreed, helps } = shortage.free(gathering.members);
    return { kind: 'free', helps, bytesFreed, text: `freeing ${describeShare(gathering, count, bytesFreed)}` };
  });
  const phases = [...byPhase(members)].flatMap(([phase, made]): Remedy[] => {
    if (!phase || !cures[phase]) return [];
    const { bytesFreed, helps } = shortage.free(made.toSorted((first, second) => second.size - first.size));
    const text = `keeping ${formatBytes(bytesFreed)} less of the ${formatBytes(bytesOf(made))} from ${phaseNames[phase]}: ${cures[phase]}`;
    return helps ? [{ kind: 'free', helps, bytesFreed, text }] : [];
  });
  const text = 'torch.cuda.empty_cache(), as PyTorch does that itself before it gives up';
  return [...shortage.settings(), ...phases, ...groups, { kind: 'free', helps: false, text }];
}

/** Which parts of a training step made the tensors that are live. */
export function phaseNotes(members: readonly Member[]): string[] {
  const parts = [...byPhase(members)]
    .flatMap(([phase, made]) => (phase ? [[phase, bytesOf(made)] as const] : []))
    .filter(([, bytes]) => bytes >= bytesOf(members) / 100)
    .sort(([, first], [, second]) => second - first)
    .map(([phase, bytes]) => `${percentOf(bytes, bytesOf(members))} from ${phaseNames[phase]}`);
  return parts.length === 0 ? [] : [`Of the allocated memory, ${parts.join(', ').replace('% from', '% is from')}.`];
}

/** What `empty_cache` would gain where nothing has failed. */
export function cacheGains(scene: Scene): Remedy[] {
  const bytesFreed = new Cache(scene).releasable();
  const text = `torch.cuda.empty_cache() gives back ${formatBytes(bytesFreed)}, which only other processes would gain from`;
  return bytesFreed > 0 ? [{ kind: 'free', helps: true, text, bytesFreed }] : [];
}

/** Why an `oom` came about, and what a PyTorch user can do. */
export function explainOutOfMemory(scene: Scene, event: Failure, leaks: Findings): Account {
  const { members } = scene;
  const { gatherings, groups: holders, suspicion } = holdersOf(scene, members, leaks);
  const shortage = new Shortage(scene, event);
  const remedies = remediesOf(shortage, members, gatherings);
  const isEstimate = remedies.some(({ kind }) => kind === 'setting');
  return {
    subject: 'failure',
    verdict: shortage.verdict,
    answer: answerOf(shortage),
    suspicion,
    call: callNameOf(scene.capabilities, event),
    code: event.code,
    request: requestOf(event),
    holders,
    remedies,
    notes: [
      ...phaseNotes(members),
      ...(isEstimate
        ? [
            `What a setting gains is estimated from the ${counted(shortage.cache.segments.length, 'segment')} at the failure. With it, tensors would lie elsewhere.`,
          ]
        : []),
    ],
  };
}
