/** Gives a function that makes one call each time. The calls depend only on the seed, so two processes can agree. */
export function seededWork(allocator, seed, liveCount = 300) {
  let state = seed;
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
  const live = [];
  let frame = 0;
  return () => {
    const roll = below(100);
    if (roll === 0) allocator.setCurrentFrameIndex(++frame);
    else if (below(2 * liveCount) < live.length) {
      const index = below(live.length);
      const { buffer, allocation } = live[index];
      live[index] = live.at(-1);
      live.pop();
      allocator.destroyBuffer(buffer, allocation);
    } else if (roll < 10) {
      // Some of these names are too long for a row of the tail.
      const name = below(200) === 0 ? 'long '.repeat(60) + below(1e6) : `mesh ${below(40)}`;
      live.push(allocator.createBuffer({ size: 1 + below(70000), usage: 128 }, { name }));
    } else {
      const requirements = { size: 64 * (1 + below(900)), alignment: 16 << below(5), kind: 'buffer' };
      live.push({ buffer: null, allocation: allocator.allocateMemory(requirements, { dedicated: below(400) === 0 }) });
    }
  };
}
