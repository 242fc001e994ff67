// Seeded numbers from integer arithmetic and + − × ÷ alone, so that they are the same on every JavaScript engine.

/** 32-bit integer finaliser. */
function mix(x) {
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return (x ^ (x >>> 16)) >>> 0;
}

/** The "free a random half" rule used before defragmentation: true when `id` is to be freed. */
export function inFreedHalf(id, seed) {
  return (mix((id + Math.imul(seed, 0x9e3779b9)) | 0) & 1) === 1;
}

export function makeRandom(seed) {
  let state = mix(seed | 0) | 0;
  const unit = () => {
    state = (state + 0x9e3779b9) | 0;
    return mix(state) / 4294967296;
  };
  const int = (lo, hi) => lo + Math.floor(unit() * (hi - lo + 1));
  return {
    int,
    chance: (p) => unit() < p,
    pick: (list) => list[int(0, list.length - 1)],
    /** `table` is a list of [weight, value]. */
    weighted(table) {
      let at = unit() * table.reduce((sum, row) => sum + row[0], 0);
      for (const [weight, value] of table) {
        at -= weight;
        if (at < 0) return value;
      }
      return table[table.length - 1][1];
    },
    /** About log-uniform in [lo, hi): a uniform octave, then uniform in it. hi/lo is a power of two. */
    octaves(lo, hi) {
      const bases = [];
      for (let base = lo; base < hi; base *= 2) bases.push(base);
      const base = bases[int(0, bases.length - 1)];
      return int(base, base * 2 - 1);
    },
  };
}
