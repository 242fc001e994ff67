import { createVirtualBlock, type VirtualBlock } from '../../../src/index.js';
import type { VirtualDescription } from '../../../src/internal.js';
import type { Reach } from '../reach.js';
import { Block, Model } from './model.js';
import { Session } from './session.js';
import { expectStatistics, measure } from './statistics.js';
import { expectAlike, expectSame } from './violation.js';

const plainMemory = {
  heaps: [{ size: Number.MAX_SAFE_INTEGER, flags: 0 }],
  types: [{ heapIndex: 0, propertyFlags: 0 }],
  limits: { bufferImageGranularity: 1, nonCoherentAtomSize: 1, maxMemoryAllocationCount: 1 },
};

/** A virtual block under test. To the model it is a pool of one block. */
export class VirtualSession extends Session<VirtualBlock> {
  readonly block: Block;

  constructor(description: VirtualDescription, reach: Reach) {
    super(createVirtualBlock(description), new Model(plainMemory, {}), reach);
    const space = this.model.spaceOf({ memoryTypeIndex: 0, maxBlockCount: 1, algorithm: description.algorithm });
    this.block = new Block(space, 0n, description.size);
    this.model.addBlock(this.block);
  }

  blockOf(): Block {
    return this.block;
  }

  settle(): void {
    expectStatistics(0, this.subject.getStatistics(), this.model.heaps[0]);
  }

  audit(): void {
    const { subject, block } = this;
    for (const range of this.allocations.all) this.checkAllocation(range);
    expectAlike('statistics', 'statistics', subject.calculateStatistics(), measure([block]));
    expectSame('statistics', 'isEmpty()', subject.isEmpty(), block.ranges.length === 0);
    expectSame('statistics', 'the size', subject.size, block.size);
  }

  end(): void {
    this.subject.destroy();
  }

  release(): void {
    this.history.recording.close();
  }
}
