import {
  blockOf,
  blockSizeOf,
  blockTypeOf,
  idOf,
  isDedicated,
  isDestroyed,
  isMapped,
  type Metadata,
  nameOf,
  offsetOf,
  sizeOf,
} from '../../reducers/model/layout.js';
import { findLive } from '../../reducers/model/lookup.js';
import type { Mapping } from './mapping.js';
import type { DeviceMemory } from './memory.js';

/** `VmaAllocationInfo2`: an allocation at the moment of asking. */
export class AllocationInfo {
  readonly memoryType: number;
  readonly deviceMemory: bigint;
  readonly offset: number;
  readonly size: number;
  readonly blockSize: number;
  readonly dedicatedMemory: boolean;
  readonly name: string | undefined;
  readonly userData: unknown;
  readonly #metadata: Metadata;
  readonly #mapping: Mapping;
  readonly #allocation: number;
  #mappedData: Uint8Array | undefined;

  /** @internal */
  constructor(metadata: Metadata, memory: DeviceMemory, mapping: Mapping, range: number, userData: unknown) {
    const block = blockOf(metadata, range);
    this.memoryType = blockTypeOf(metadata, block);
    this.deviceMemory = memory.handleOf(block);
    this.offset = offsetOf(metadata, range);
    this.size = sizeOf(metadata, range);
    this.blockSize = blockSizeOf(metadata, block);
    this.dedicatedMemory = isDedicated(metadata, block);
    this.name = nameOf(metadata, range);
    this.userData = userData;
    this.#metadata = metadata;
    this.#mapping = mapping;
    this.#allocation = idOf(metadata, range);
  }

  /** Undefined unless it is mapped. Made when first read, and revoked by the last unmap, a free or a move. */
  get mappedData(): Uint8Array | undefined {
    const metadata = this.#metadata;
    const range = isDestroyed(metadata) ? 0 : findLive(metadata, this.#allocation);
    if (range !== 0 && isMapped(metadata, range)) this.#mappedData ??= this.#mapping.wholeView(range);
    return this.#mappedData;
  }
}
