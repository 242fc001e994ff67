import { expect, test } from 'vitest';
import { eventPort } from '../../src/allocator/event-sink.js';
import { createAllocator, simulatedDevice } from '../../src/index.js';
import { Store } from '../../src/reducers/store/store.js';

function createRandom(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 8) % limit;
  };
}

// The hot code saves its lines ahead of its writes. One that it forgot would show in a word that no query reads.
test.each([1, 2, 3])('undoing any one event gives back every word, with seed %i', (seed) => {
  const below = createRandom(seed);
  const allocator = createAllocator({ device: simulatedDevice('intel-uhd'), onLeaks() {} });
  const { metadata } = allocator[eventPort].ledger;
  const pools = [
    undefined,
    allocator.createPool({ memoryTypeIndex: 2, blockSize: 1 << 16 }),
    allocator.createPool({ memoryTypeIndex: 2, blockSize: 1 << 16, algorithm: 'linear' }),
  ];
  const seen = new Set();
  const spoilt = new Set();
  let [version, words] = [metadata.take(), Buffer.from(metadata.ints.slice().buffer)];
  const event = ({ type }) => {
    const undone = Store.visit(version, ({ ints }) => words.equals(new Uint8Array(ints.buffer, 0, words.length)));
    (undone ? seen : spoilt).add(type);
    [version, words] = [metadata.take(), Buffer.from(metadata.ints.slice().buffer)];
  };
  allocator[eventPort].attach({ event, driverCall() {}, callEnded() {} });

  const live = [];
  for (let step = 1; step <= 2000; step++) {
    if (below(100) < (step % 1000 < 600 ? 25 : 75) && live.length > 0) {
      allocator.freeMemory(live.splice(below(live.length), 1)[0]);
    } else {
      const requirements = { size: 64 * (1 + below(64)), alignment: 1 << below(9), kind: 'buffer' };
      const pool = pools[below(3)];
      const options = { pool, usage: 'cpu-only', mapped: below(4) === 0, dedicated: !pool && below(8) === 0 };
      live.push(allocator.allocateMemory(requirements, options));
    }
    if (step % 400 !== 0) continue;
    const context = allocator.beginDefragmentation({ pool: pools[1], algorithm: 'full' });
    const nextPass = () => allocator.beginDefragmentationPass(context);
    for (let moves = nextPass(); moves.length > 0; moves = nextPass()) allocator.endDefragmentationPass(context, moves);
    allocator.endDefragmentation(context);
  }
  expect([...spoilt]).toEqual([]);
  expect([...seen]).toEqual(expect.arrayContaining(['allocated', 'freed', 'block-freed', 'move-ended']));
});
