import type { AllocatorEvent } from '../../../src/index.js';
import type { RecordedOptions } from '../../../src/internal.js';
import type { Notes } from '../notes.js';
import { needReaders, type RecordedRequirements, readOptions, readPool } from './recording-requests.js';
import type { CallRow } from './recording-rows.js';

interface Live {
  /** 0 for an allocation that was made lost, and has no memory. */
  readonly allocation: number;
  readonly size: number;
  /** Its user data is a string. */
  readonly named: boolean;
}

const queries = /^vma(CreateAllocator|TouchAllocation|GetAllocationInfo)$/;
const withoutCounterpart = /^vma(MakePoolAllocationsLost|ResizeAllocation|Defragmentation(Begin|End))$/;

/** Turns the calls of a recording into requests. Pointers are reused, so each allocation and pool gets an id. */
export class RecordedCalls {
  readonly #allocations = new Map<string, Live>();
  readonly #pools = new Map<string, number>();
  readonly #sharedOptions = new Map<string, RecordedOptions>();
  #allocationCount = 0;
  #poolCount = 0;

  /** Without `typesKnown`, the recording's memory type numbers mean nothing, and are left out. */
  constructor(
    private readonly typesKnown: boolean,
    private readonly notes: Notes,
  ) {}

  /** The requests that a call makes. */
  requestsOf(row: CallRow): AllocatorEvent[] {
    switch (row.name) {
      case 'vmaDestroyAllocator':
        return [{ type: 'destroyed' }];
      case 'vmaCreatePool':
        return this.#createPool(row);
      case 'vmaDestroyPool':
      case 'vmaSetPoolName':
        return this.#poolCall(row);
      case 'vmaDestroyBuffer':
        return this.#free(row.pointer('the allocation'), 'buffer');
      case 'vmaDestroyImage':
        return this.#free(row.pointer('the allocation'), 'image');
      case 'vmaFreeMemory':
      case 'vmaFreeMemoryPages':
        return row.pointers('the allocation').flatMap((pointer) => this.#free(pointer));
      case 'vmaMapMemory':
      case 'vmaUnmapMemory':
      case 'vmaFlushAllocation':
      case 'vmaInvalidateAllocation':
      case 'vmaSetAllocationUserData':
        return this.#allocationCall(row);
      case 'vmaCreateLostAllocation':
        this.#allocations.set(row.pointer('the allocation'), { allocation: 0, size: 0, named: false });
        this.notes.count('Calls that have no counterpart here, skipped', row.name);
        return [];
      default:
        return this.#otherCall(row);
    }
  }

  #otherCall(row: CallRow): AllocatorEvent[] {
    const need = needReaders.get(row.name)?.(row);
    if (need) return this.#allocate(row, need);
    if (withoutCounterpart.test(row.name)) this.notes.count('Calls that have no counterpart here, skipped', row.name);
    else if (!queries.test(row.name)) this.notes.count('Unknown calls that were skipped', row.name);
    return [];
  }

  #allocate(row: CallRow, need: RecordedRequirements): AllocatorEvent[] {
    const { options: asked, named, canBeLost } = readOptions(row);
    const options = this.#share(asked, this.#findPool(row.pointer('the pool')));
    const pointers = row.pointers('the allocation');
    const name = named ? row.text() : undefined;
    if (canBeLost) this.notes.count('Allocations that VMA may have made lost, kept until they are freed');
    const request = { ...need, options, name, ...(!this.typesKnown && { memoryTypeBits: undefined }) };
    if (pointers.includes('')) {
      return [{ type: 'allocation-failed', ...request, code: 'OUT_OF_DEVICE_MEMORY', attempts: [] }];
    }
    return pointers.map((pointer, index) => {
      const allocation = ++this.#allocationCount;
      if (this.#allocations.has(pointer)) this.notes.count('Pointers used again with no free between', pointer);
      this.#allocations.set(pointer, { allocation, size: need.size, named });
      const pages = row.name.endsWith('Pages') && {
        call: 'allocateMemoryPages' as const,
        pagesLeft: pointers.length - index,
      };
      return { type: 'allocated', allocation, block: 0, offset: 0, ...request, ...pages };
    });
  }

  /** Equal options are one object, so that a trace stores them once. */
  #share(asked: RecordedOptions, pool: number | undefined): RecordedOptions {
    const { memoryTypeBits, ...rest } = asked;
    const options = { ...rest, ...(this.typesKnown && memoryTypeBits && { memoryTypeBits }), ...(pool && { pool }) };
    const key = JSON.stringify(options);
    if (!this.#sharedOptions.has(key)) this.#sharedOptions.set(key, options);
    return this.#sharedOptions.get(key) as RecordedOptions;
  }

  #findAllocation(pointer: string): Live | undefined {
    const live = this.#allocations.get(pointer);
    if (!live && pointer !== '') this.notes.count('Calls on an allocation that is not live, skipped', pointer);
    return live?.allocation ? live : undefined;
  }

  #findPool(pointer: string): number | undefined {
    const pool = this.#pools.get(pointer);
    if (!pool && pointer !== '') this.notes.count('Uses of a pool that is not live, taken as no pool', pointer);
    return pool;
  }

  #free(pointer: string, resource?: 'buffer' | 'image'): AllocatorEvent[] {
    const live = this.#findAllocation(pointer);
    this.#allocations.delete(pointer);
    return live ? [{ type: 'freed', allocation: live.allocation, ...(resource && { resource }) }] : [];
  }

  #allocationCall(row: CallRow): AllocatorEvent[] {
    const live = this.#findAllocation(row.pointer('the allocation'));
    if (live === undefined) return [];
    const { allocation } = live;
    if (row.name === 'vmaMapMemory') return [{ type: 'mapped', allocation }];
    if (row.name === 'vmaUnmapMemory') return [{ type: 'unmapped', allocation }];
    if (row.name === 'vmaSetAllocationUserData')
      return live.named ? [{ type: 'named', allocation, name: row.text() }] : [];
    // The range may be VK_WHOLE_SIZE, or reach into padding that our estimate of the size does not have.
    const offset = Math.min(row.whole('the offset'), live.size);
    const ranges = [{ allocation, offset, size: Math.min(row.whole('the size'), live.size - offset) }];
    return [{ type: row.name === 'vmaFlushAllocation' ? 'flushed' : 'invalidated', ranges }];
  }

  #createPool(row: CallRow): AllocatorEvent[] {
    const { description: told, buddy } = readPool(row);
    const description = this.typesKnown ? told : { ...told, memoryTypeIndex: 0 };
    const pointer = row.pointer('the pool');
    if (pointer === '') return [{ type: 'pool-failed', description, code: 'OUT_OF_DEVICE_MEMORY' }];
    if (buddy) this.notes.count('Pools of the buddy algorithm, run with the default one');
    this.#pools.set(pointer, ++this.#poolCount);
    return [{ type: 'pool-created', pool: this.#poolCount, description }];
  }

  #poolCall(row: CallRow): AllocatorEvent[] {
    const pointer = row.pointer('the pool');
    const pool = this.#findPool(pointer);
    if (pool === undefined) return [];
    if (row.name === 'vmaSetPoolName') return [{ type: 'pool-named', pool, name: row.text() }];
    this.#pools.delete(pointer);
    return [{ type: 'pool-destroyed', pool }];
  }
}
