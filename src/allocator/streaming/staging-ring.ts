import type { BufferCreateInfo } from '../../device/device.js';
import { BufferUsage, MemoryProperty } from '../../events/flags.js';
import type { Allocation } from '../../events/requests.js';
import type { Setup } from '../../events/setup.js';
import { alignUp } from '../../events/units.js';
import type { AllocationOptions } from '../arguments/options.js';
import { leastStagingBytes } from '../arguments/settings.js';
import type { CreatedBuffer } from '../memory/resources.js';
import type { Submissions } from './submissions.js';

/** The allocator's own calls that staging is made of, so that a trace shows it as it would a program's. */
export interface StagingCalls {
  readonly setup: Setup;
  createBuffer(info: BufferCreateInfo, options: AllocationOptions): CreatedBuffer;
  tryCreateBuffer(info: BufferCreateInfo, options: AllocationOptions): CreatedBuffer | undefined;
  destroyBuffer(buffer: bigint, allocation: Allocation): void;
  copyMemoryToAllocation(source: Uint8Array, allocation: number, offset: number): void;
  copyAllocationToMemory(allocation: number, offset: number, target: Uint8Array): void;
  invalidateAllocations(allocations: readonly number[], offsets: readonly number[], sizes: readonly number[]): void;
}

/** A part of the ring that a submission is using. */
export interface StagingSpan {
  readonly start: number;
  readonly end: number;
}

/** A buffer in exportable memory must name its handle types, so staging keeps to plain types, or else to one kind. */
function typesForStaging({ device, settings }: Setup): { memoryTypeBits?: number; externalMemoryHandleTypes?: number } {
  const byType = settings?.typeExternalMemoryHandleTypes ?? [];
  const visible = byType.filter((_, type) => device.types[type].propertyFlags & MemoryProperty.HostVisible);
  if (!visible.some(Boolean)) return {};
  const handleTypes = Math.min(...visible);
  const memoryTypeBits = byType.reduce((bits, each, type) => (each === handleTypes ? bits + 2 ** type : bits), 0);
  return { memoryTypeBits, externalMemoryHandleTypes: handleTypes || undefined };
}

/** A buffer that transfers in one direction take turns in. It is made at first use. */
export class StagingRing {
  made: CreatedBuffer | undefined;
  private size = 0;
  /** Oldest first. */
  private readonly spans: StagingSpan[] = [];

  constructor(
    private readonly calls: StagingCalls,
    private readonly submissions: Submissions,
    private readonly direction: 'to' | 'from',
    private readonly wantedSize: number,
  ) {}

  /** The most that one submission should carry, so that the host can fill one half while the GPU reads the other. */
  get pieceBytes(): number {
    return Math.floor(this.size / 2);
  }

  /** A transfer that has no other way makes do with a smaller ring, where there is no room for a whole one. */
  open(hasOtherWay: boolean): void {
    const sizes = (hasOtherWay ? [1] : [1, 8, 64])
      .map((divisor) => Math.floor(this.wantedSize / divisor))
      .filter((size) => size >= leastStagingBytes);
    for (const size of sizes) if (!this.made) this.make(size, hasOtherWay || size !== sizes.at(-1));
  }

  /** Blocks until earlier transfers have left enough room. */
  take(bytes: number, alignment: number): StagingSpan {
    const { submissions } = this;
    let start = this.findRoom(bytes, alignment);
    for (; start === undefined; start = this.findRoom(bytes, alignment))
      submissions.advance(submissions.endedCount + 1);
    const span = { start, end: start + bytes };
    this.spans.push(span);
    return span;
  }

  giveBack(span: StagingSpan): void {
    this.spans.splice(this.spans.indexOf(span), 1);
  }

  /** For when no transfer is running. */
  close(): void {
    if (this.made) this.calls.destroyBuffer(this.made.buffer, this.made.allocation);
    this.made = undefined;
  }

  /** The program's eviction hook may run in here, and do anything. */
  private make(size: number, onlyTrying: boolean): void {
    const isUpload = this.direction === 'to';
    const { memoryTypeBits, externalMemoryHandleTypes } = typesForStaging(this.calls.setup);
    const made = this.calls[onlyTrying ? 'tryCreateBuffer' : 'createBuffer'](
      { size, usage: isUpload ? BufferUsage.TransferSrc : BufferUsage.TransferDst, externalMemoryHandleTypes },
      {
        usage: 'auto-prefer-host',
        hostAccess: isUpload ? 'sequential-write' : 'random',
        mapped: true,
        memoryTypeBits,
        // It then opens no block for others to fill, and no defragmentation moves it.
        dedicated: true,
        name: isUpload ? 'staging ring for uploads' : 'staging ring for read-backs',
      },
    );
    if (!made) return;
    if (this.made) this.calls.destroyBuffer(made.buffer, made.allocation);
    else [this.made, this.size] = [made, size];
  }

  private findRoom(bytes: number, alignment: number): number | undefined {
    if (this.spans.length === 0) return 0;
    const tail = this.spans[0].start;
    const head = this.spans[this.spans.length - 1].end;
    const next = alignUp(head, alignment);
    const hasWrapped = head <= tail;
    if (next + bytes <= (hasWrapped ? tail : this.size)) return next;
    return !hasWrapped && bytes <= tail ? 0 : undefined;
  }
}
