import type {
  Device,
  DeviceFeatures,
  DeviceProfile,
  DriverFailure,
  MemoryRequirements,
  ResourceRequirements,
} from '../../src/index.js';
import {
  type DriverBudget,
  type FallibleDriverCall,
  fillWithCanary,
  type MemoryAllocateInfo,
} from '../../src/internal.js';

/** Where a replay device's answers come from. */
export interface Answers {
  /** `heapBytes` is what each heap holds now. */
  failure(
    call: FallibleDriverCall,
    info: MemoryAllocateInfo | undefined,
    heapBytes: readonly number[],
  ): DriverFailure | undefined;
  budgets(heapBytes: readonly number[]): readonly DriverBudget[] | undefined;
}

/** Answers as a GPU whose only failure is a full heap. */
export function failWhenFull(profile: DeviceProfile): Answers {
  return {
    failure(_, info, heapBytes) {
      if (!info) return undefined;
      const heap = profile.types[info.memoryTypeIndex].heapIndex;
      return heapBytes[heap] + info.size > profile.heaps[heap].size ? 'OUT_OF_DEVICE_MEMORY' : undefined;
    },
    budgets: () => undefined,
  };
}

const features: DeviceFeatures = {
  dedicatedAllocation: true,
  bindMemory2: true,
  memoryBudget: true,
  memoryPriority: true,
  bufferDeviceAddress: false,
  deviceCoherentMemory: true,
  maintenance4: true,
  maintenance5: true,
  externalMemory: true,
  sparseBinding: true,
};

/**
 * A GPU for replays. Unlike the simulated device it holds no bytes and checks no usage: it says what a trace
 * says that the real one said.
 */
export class ReplayDevice implements Device {
  readonly profile: DeviceProfile;
  readonly features = features;
  answers: Answers | undefined;
  private requirements!: ResourceRequirements;
  private readonly memories = new Map<bigint, MemoryAllocateInfo>();
  private readonly heapBytes: number[];
  private handle = 0n;

  constructor(profile: DeviceProfile) {
    this.profile = profile;
    this.heapBytes = profile.heaps.map(() => 0);
  }

  /** Sets what the next resource needs. */
  expect(needs: MemoryRequirements): void {
    this.requirements = {
      size: needs.size,
      alignment: needs.alignment,
      memoryTypeBits: needs.memoryTypeBits ?? 2 ** this.profile.types.length - 1,
      prefersDedicatedAllocation: needs.prefersDedicatedAllocation === true,
      requiresDedicatedAllocation: needs.requiresDedicatedAllocation === true,
    };
  }

  getBudgets = (): readonly DriverBudget[] | undefined => this.answers?.budgets(this.heapBytes);

  allocateMemory(info: MemoryAllocateInfo): bigint | DriverFailure {
    const failure = this.answers?.failure('allocateMemory', info, this.heapBytes);
    if (failure !== undefined) return failure;
    this.memories.set(++this.handle, info);
    this.heapBytes[this.profile.types[info.memoryTypeIndex].heapIndex] += info.size;
    return this.handle;
  }

  freeMemory(memory: bigint): void {
    const { memoryTypeIndex, size } = this.memories.get(memory) as MemoryAllocateInfo;
    this.memories.delete(memory);
    this.heapBytes[this.profile.types[memoryTypeIndex].heapIndex] -= size;
  }

  exportMemory = (): number | DriverFailure => this.ask('exportMemory') ?? 0;
  mapMemory = (): DriverFailure | undefined => this.ask('mapMemory');
  flushMemory = (): DriverFailure | undefined => this.ask('flushMemory');
  invalidateMemory = (): DriverFailure | undefined => this.ask('invalidateMemory');
  createBuffer = (): bigint | DriverFailure => this.ask('createBuffer') ?? ++this.handle;
  createImage = (): bigint | DriverFailure => this.ask('createImage') ?? ++this.handle;
  bindBufferMemory = (): DriverFailure | undefined => this.ask('bindBufferMemory');
  bindImageMemory = (): DriverFailure | undefined => this.ask('bindImageMemory');
  getBufferMemoryRequirements = (): ResourceRequirements => this.requirements;
  getImageMemoryRequirements = this.getBufferMemoryRequirements;
  getDeviceBufferMemoryRequirements = this.getBufferMemoryRequirements;
  getDeviceImageMemoryRequirements = this.getBufferMemoryRequirements;
  createView = (_memory: bigint, _offset: number, size: number): Uint8Array => new Uint8Array(size);
  /** Only margins are ever read, and a replay finds them whole. */
  readMapped = (_memory: bigint, _offset: number, target: Uint8Array): void => void fillWithCanary(target);
  writeMapped = ignore;
  unmapMemory = ignore;
  revokeView = ignore;
  destroyBuffer = ignore;
  destroyImage = ignore;
  recordCopies = ignore;

  private ask(call: FallibleDriverCall): DriverFailure | undefined {
    return this.answers?.failure(call, undefined, this.heapBytes);
  }
}

function ignore(): void {}
