// Seeded programs whose truth is known by construction. Each is a suspect beside a background, told apart by a clue.
import { BufferUsage, createAllocator, simulatedDevice } from 'vkledger';
import { openBytes, recordToBytes } from 'vkledger/replay';

export function dice(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) >>> 1 || 1;
  const unit = () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
  const between = (low, high) => low + Math.floor(unit() * (high - low + 1));
  const word = () => Array.from({ length: between(4, 8) }, () => String.fromCharCode(between(97, 122))).join('');
  return { unit, between, word };
}

const repeat = (count, make) => Array.from({ length: count }, () => make());

/** Frees each of what it is given after `life()` frames. */
function expiring({ free }, life) {
  const due = new Map();
  return (frame, made) => {
    for (const one of made) {
      const at = frame + 1 + Math.floor(life());
      due.set(at, [...(due.get(at) ?? []), one]);
    }
    due.get(frame)?.forEach(free);
  };
}

function cache(part, capacity, victim) {
  const held = [];
  return () => {
    if (held.push(part.make()) > capacity) part.free(held.splice(victim(held), 1)[0]);
  };
}

// A part takes the tools and gives what it does in a frame.
export const leaky = {
  'at each of a dozen resizes': ({ make, frames, random }) => {
    const at = new Set(Array.from({ length: 12 }, (_, n) => Math.floor(((n + random.unit()) * frames) / 12)));
    return (frame) => at.has(frame) && make();
  },
  'faster and faster':
    ({ make, frames, random }) =>
    (frame) =>
      random.unit() < (frame / frames) ** 2 && make(),
  'only while a menu is open':
    ({ make, frames }) =>
    (frame) =>
      Math.floor((frame * 8) / frames) % 2 === 1 && make(),
  'slowly, after a load of its own kind':
    ({ make, random }) =>
    (frame) =>
      frame < 10 ? repeat(30, make) : random.unit() < 0.06 && make(),
  'a few from each level': ({ make, free, frames, random }) => {
    let level = [];
    return (frame) => {
      if (frame % Math.floor(frames / 10.5) > 0) return;
      level.slice(random.between(1, 3)).forEach(free);
      level = repeat(30, make);
    };
  },
  'on an error path, among lives of every length': (part) => {
    const keep = expiring(part, () => -12 * Math.log(part.random.unit()));
    return (frame) =>
      keep(
        frame,
        repeat(3, part.make).filter(() => part.random.unit() > 0.02),
      );
  },
  'beside one of its kind that lived from the start': ({ make, free, frames, random }) => {
    const splash = make();
    return (frame) => (frame === Math.floor(frames * 0.9) ? free(splash) : random.unit() < 0.3 && make());
  },
  'as a queue that is drained too slowly': ({ make, free }) => {
    const queue = [];
    return (frame) => queue.push(make()) && frame % 3 > 0 && free(queue.shift());
  },
  'as a set that loses fewer than it gains': ({ make, free, random }) => {
    const set = [];
    return () => set.push(make(), make()) && free(set.splice(random.between(0, set.length - 1), 1)[0]);
  },
};

export const clean = {
  'a cache with random eviction': (part) =>
    cache(part, part.frames * (0.3 + 0.55 * part.random.unit()), (held) => part.random.between(0, held.length - 1)),
  'a cache whose favourites never leave': ({ make, free, random }) => {
    const held = new Map();
    return () => {
      for (const key of repeat(3, () => Math.floor(3000 ** random.unit()))) {
        const entry = held.get(key) ?? make();
        held.delete(key);
        held.set(key, entry);
        for (const [oldest] of held.size > 200 ? held : [])
          if (held.size > 200) free(held.get(oldest), held.delete(oldest));
      }
    };
  },
  'a table that fills as its keys turn up': ({ make, frames, random }) => {
    const [table, size] = [[], Math.floor(frames / random.between(3, 6))];
    return () => {
      table[random.between(1, size)] ??= make();
    };
  },
  'a pool that grows to its busiest moment': ({ make, random }) => {
    let size = 0;
    return () => {
      for (const demand = 20 - 6 * Math.log(random.unit()); size < demand; size++) make();
    };
  },
  'lives with a heavy tail': (part) => {
    const keep = expiring(part, () => 4 / part.random.unit() ** 0.8);
    return (frame) => keep(frame, repeat(2, part.make));
  },
  'a buffer that doubles': ({ make, free }) => {
    let [buffer, size] = [make(256), 256];
    return (frame) => {
      if (frame * 256 <= size) return;
      size *= 2;
      free(buffer);
      buffer = make(size);
    };
  },
  'four loads, each kept':
    ({ make, frames }) =>
    (frame) =>
      frame % Math.floor(frames / 3.3) < 5 && repeat(10, make),
  'a long load, and one more at the end':
    ({ make, frames }) =>
    (frame) =>
      (frame < frames * 0.2 || frame === frames - 20) && make(),
  'a crowd that comes and goes': ({ make, free, frames, random }) => {
    const [crowd, period] = [[], frames / (1.6 + 3 * random.unit())];
    return (frame) => {
      const wanted = 100 - 80 * Math.cos((2 * Math.PI * frame) / period);
      while (crowd.length < wanted) crowd.push(make());
      while (crowd.length > wanted + 1) free(crowd.splice(random.between(0, crowd.length - 1), 1)[0]);
    };
  },
};

export const backgrounds = {
  frames: (part) => {
    const keep = expiring(part, () => 2);
    return (frame) => keep(frame, [part.make()]);
  },
  'a slow cache': (part) => {
    const [fill, scratch] = [cache(part, part.frames * 0.7, () => 0), () => part.free(part.make())];
    return () => [fill(), scratch()];
  },
};

const engine = [
  { function: 'Gpu::acquire', file: 'src/gpu.cpp', line: 17 },
  { function: 'Renderer::upload', file: 'src/renderer.cpp', line: 90 },
];
const nouns = Array.from({ length: 24 }, (_, index) => dice(index).word());

/** What tells a suspect from its background: each gives a request's name, usage or stack, and knows the right answer. */
export const clues = {
  'the end of the name': {
    of: (role, random) => ({ name: `${random.word()}.${role}` }),
    blames: ({ label }) => label === '*.suspect',
  },
  'a folder deep in a path': {
    of: (role, random) => ({
      name: `C:\\game\\assets\\${role}\\${nouns[random.between(0, 23)]}\\${random.word()}.dds`,
    }),
    blames: ({ label }) => label.includes('\\suspect\\'),
  },
  'the usage': {
    of: (role) => ({ usage: role === 'suspect' ? BufferUsage.IndexBuffer : BufferUsage.VertexBuffer }),
    blames: ({ label }) => label === 'unnamed index buffer',
  },
  'the caller of a wrapper': {
    of: (role) => ({
      stack: [...engine, { function: role, file: 'src/game.cpp', line: role.length }, { function: 'main' }],
    }),
    blames: ({ stack }) => stack[0].function === 'suspect',
  },
  'the line, with names that have nothing in common': {
    of: (role, random) => ({ name: random.word(), stack: [engine[0], { function: role }, { function: 'main' }] }),
    blames: ({ stack }) => stack[0].function === 'suspect',
  },
};

/** The trace of a program that is still running. One seed in four has no frames. */
export function traceOfProgram(suspect, background, clue, seed) {
  const random = dice(seed);
  const frames = random.between(400, 900);
  const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt'), onLeaks() {} });
  const current = { stack: undefined };
  const recording = recordToBytes(allocator, { times: false, callStack: () => current.stack });
  const steps = Object.entries({ world: background, suspect }).map(([role, part]) => {
    const make = (size = 256 * random.between(4, 64)) => {
      const { name, usage = BufferUsage.VertexBuffer, stack: frames } = clue.of(role, random);
      current.stack = frames;
      return allocator.createBuffer({ size, usage }, { name });
    };
    return part({
      random,
      frames,
      make,
      free: ({ buffer, allocation }) => allocator.destroyBuffer(buffer, allocation),
    });
  });
  for (let frame = 0; frame < frames; frame++) {
    if (seed % 4 > 0) allocator.setCurrentFrameIndex(frame);
    for (const step of steps) step(frame);
  }
  return openBytes(recording.close());
}

/** Every suspect with every clue, on the backgrounds in turn: `{ title, leaks, clue, trace() }`. */
export function* programs(seed) {
  let index = seed * 1009;
  for (const [name, suspect] of Object.entries({ ...leaky, ...clean })) {
    for (const [clueName, clue] of Object.entries(clues)) {
      const own = ++index;
      const [backgroundName, background] = Object.entries(backgrounds)[Math.floor(own / 3) % 2];
      const title = `${name}; ${backgroundName}; ${clueName}; seed ${own}`;
      yield { title, leaks: name in leaky, clue, trace: () => traceOfProgram(suspect, background, clue, own) };
    }
  }
}
