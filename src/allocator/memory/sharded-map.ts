import { hashOfHandle } from '../../device/handle-bits.js';

const shardBits = 10;

/**
 * A map that never pauses for long. A Map whose keys come and go rebuilds its whole table every so often, which takes
 * 30 ms at 100,000 keys, so this spreads them over many.
 */
export class ShardedMap<K extends number | bigint, V> {
  private size = 0;
  private shards: (Map<K, V> | undefined)[] = [];

  get(key: K): V | undefined {
    return this.size === 0 ? undefined : this.shards[shardOf(key)]?.get(key);
  }

  set(key: K, value: V): void {
    if (this.shards.length === 0) this.shards = new Array(1 << shardBits).fill(undefined);
    const index = shardOf(key);
    const shard = this.shards[index] ?? new Map<K, V>();
    this.shards[index] = shard;
    const before = shard.size;
    this.size += shard.set(key, value).size - before;
  }

  delete(key: K): void {
    if (this.size > 0 && this.shards[shardOf(key)]?.delete(key)) this.size--;
  }
}

function shardOf(key: number | bigint): number {
  return typeof key === 'number' ? Math.imul(key, 0x9e3779b1) >>> (32 - shardBits) : hashOfHandle(key, shardBits);
}
