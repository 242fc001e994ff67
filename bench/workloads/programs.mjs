// Five synthetic programs, modelled on how engines behave.

const KiB = 1024;
const MiB = 1024 * KiB;

const buffer = (size, align = 256) => ({ size, align, kind: 'b' });
const image = (size) => ({ size, align: size >= 64 * KiB ? 64 * KiB : 4 * KiB, kind: 'i' });

function mipChain(width, height, bytesPerTexel) {
  let bytes = 0;
  for (;;) {
    bytes += Math.max(width, 4) * Math.max(height, 4) * bytesPerTexel;
    if (width === 1 && height === 1) return image(bytes);
    width = Math.max(1, width >> 1);
    height = Math.max(1, height >> 1);
  }
}

function randomTexture(random) {
  const width = random.weighted([
    [6, 64],
    [10, 128],
    [18, 256],
    [27, 512],
    [25, 1024],
    [12, 2048],
    [2, 4096],
  ]);
  const height =
    width /
    random.weighted([
      [80, 1],
      [15, 2],
      [5, 4],
    ]);
  const bytesPerTexel = random.weighted([
    [40, 0.5],
    [54, 1],
    [6, 4],
  ]); // BC1, BC7, RGBA8
  return { width, height, bytesPerTexel };
}

const textureAt = ({ width, height, bytesPerTexel }, lod) => mipChain(width >> lod, height >> lod, bytesPerTexel);

/** A vertex buffer and an index buffer. */
function randomMesh(random) {
  const vertices = random.chance(0.9) ? random.octaves(128, 32768) : random.octaves(32768, 524288);
  const indices = 3 * Math.floor((vertices * random.int(120, 200)) / 100);
  return [buffer(vertices * random.pick([20, 32, 48])), buffer(indices * (vertices > 65535 ? 4 : 2))];
}

function renderTargets(width, height) {
  return [4, 4, 4, 8, 8, 8, 4, 5, 1, 2].map((bytesPerPixel) => image(width * height * bytesPerPixel));
}

function shuffle(random, list) {
  for (let i = list.length - 1; i > 0; i--) {
    const j = random.int(0, i);
    [list[i], list[j]] = [list[j], list[i]];
  }
  return list;
}

/** A camera wanders round a ring of assets; an LRU cache with a 2.5 GiB budget holds what it sees. */
function streaming(random, trace) {
  const WORLD = 40000;
  const assets = Array.from({ length: WORLD }, () =>
    random.chance(0.6) ? { texture: randomTexture(random) } : { mesh: randomMesh(random) },
  );
  const shared = Array.from({ length: 300 }, () => random.int(0, WORLD - 1));
  const resident = new Map(); // asset index -> { ids, lod }, least recently used first
  renderTargets(2560, 1440).forEach(trace.alloc);
  let camera = 0;
  let speed = 6;
  for (let frame = 0; frame < 5000; frame++) {
    if (random.chance(0.01)) speed = random.int(-4, 14);
    camera += random.chance(0.001) ? random.int(5000, 30000) : speed; // fast travel is rare
    for (let touch = 0; touch < 40; touch++) {
      const isShared = random.chance(0.15);
      const distance = isShared ? 0 : random.int(-1500, 1500) + random.int(-1500, 1500);
      const index = isShared ? random.pick(shared) : (((camera + distance) % WORLD) + WORLD) % WORLD;
      const { texture, mesh } = assets[index];
      const lod = !texture || Math.abs(distance) < 900 ? 0 : Math.abs(distance) < 1800 ? 1 : 2;
      let entry = resident.get(index);
      resident.delete(index);
      if (!entry || lod < entry.lod) {
        const ids = (mesh ?? [textureAt(texture, lod)]).map(trace.alloc);
        entry?.ids.forEach(trace.free); // the coarser mip chain goes once the finer one exists
        entry = { ids, lod };
      }
      resident.set(index, entry);
    }
    if (trace.liveBytes > 2560 * MiB) {
      for (const [index, entry] of resident) {
        if (trace.liveBytes <= 2500 * MiB) break;
        entry.ids.forEach(trace.free);
        resident.delete(index);
      }
    }
    trace.next();
  }
}

/** 24 levels of 0.4-2.4 GiB. 8% of a level's assets outlive it by 1-6 levels, 0.5% for ever. */
function levels(random, trace) {
  const LEVELS = 24;
  const unloadAfter = Array.from({ length: LEVELS }, () => []);
  renderTargets(2560, 1440).forEach(trace.alloc);
  for (let level = 0; level < LEVELS; level++) {
    const target = trace.liveBytes + random.int(400, 2400) * MiB;
    for (let loaded = 1; trace.liveBytes < target; loaded++) {
      const parts = random.weighted([
        [45, () => [textureAt(randomTexture(random), 0)]],
        [35, () => randomMesh(random)],
        [20, () => [buffer(random.octaves(256, 64 * KiB))]],
      ])();
      const extraLevels = random.weighted([
        [915, 0],
        [80, random.int(1, 6)],
        [5, LEVELS],
      ]);
      const ids = parts.map(trace.alloc);
      unloadAfter[level + extraLevels]?.push(ids);
      if (random.chance(0.1)) trace.freeAfter(trace.alloc(buffer(random.octaves(64 * KiB, 8 * MiB))), 2); // build scratch
      if (loaded % 100 === 0) trace.next();
    }
    for (let frame = 0; frame < 200; frame++) {
      for (let spawned = random.int(0, 4); spawned > 0; spawned--) {
        trace.freeAfter(trace.alloc(buffer(random.octaves(KiB, MiB))), random.octaves(2, 128));
      }
      trace.next();
    }
    if (level === LEVELS - 1) break; // the last level stays loaded
    for (const ids of shuffle(random, unloadAfter[level])) ids.forEach(trace.free);
    for (let frame = 0; frame < 5; frame++) trace.next();
  }
}

/** About 50,000 live buffers of 256 B to 64 KiB; most die young, and the size mix drifts. */
function churn(random, trace) {
  const live = [];
  let ceiling = 64 * KiB;
  const add = () => {
    const size = random.chance(0.3) ? 256 << random.int(0, 8) : random.octaves(256, ceiling);
    live.push(
      trace.alloc(
        buffer(
          size,
          random.weighted([
            [60, 256],
            [25, 64],
            [15, 16],
          ]),
        ),
      ),
    );
  };
  for (let frame = 0; frame < 100; frame++) {
    for (let i = 0; i < 500; i++) add();
    trace.next();
  }
  for (let frame = 0; frame < 1100; frame++) {
    if (frame % 100 === 0) ceiling = random.pick([8 * KiB, 16 * KiB, 64 * KiB, 64 * KiB]);
    for (let i = random.int(50, 250); i > 0; i--) {
      const at = random.int(random.chance(0.5) ? live.length - 2000 : 0, live.length - 1);
      trace.free(live.splice(at, 1)[0]);
    }
    for (let i = random.int(50, 250); i > 0; i--) add();
    trace.next();
  }
}

/** Per-frame render targets and upload buffers (3 frames in flight) over a slowly changing 1 GiB base. */
function transient(random, trace) {
  const asset = () =>
    (random.chance(0.6) ? [textureAt(randomTexture(random), 0)] : randomMesh(random)).map(trace.alloc);
  const base = [];
  while (trace.liveBytes < 1024 * MiB) base.push(asset());
  const passes = Array.from({ length: 24 }, () => ({
    divisor: random.weighted([
      [50, 1],
      [30, 2],
      [20, 4],
    ]),
    bytesPerPixel: random.pick([1, 4, 4, 8, 8, 16]),
    usedFor: random.int(1, 8), // in passes
    odds: random.weighted([
      [75, 1],
      [25, 0.3],
    ]),
  }));
  let percent = 100; // dynamic resolution, of 3840 x 2160
  for (let frame = 0; frame < 2000; frame++) {
    if (random.chance(0.05)) percent = Math.max(60, Math.min(100, percent + 5 * random.int(-2, 2)));
    const pixels = (divisor) =>
      Math.ceil((3840 * percent) / 100 / divisor) * Math.ceil((2160 * percent) / 100 / divisor);
    trace.freeAfter(trace.alloc(image(pixels(1) * 8)), 2); // history buffer
    let open = [];
    passes.forEach((pass, index) => {
      if (random.chance(pass.odds)) {
        open.push({ id: trace.alloc(image(pixels(pass.divisor) * pass.bytesPerPixel)), until: index + pass.usedFor });
      }
      for (let i = random.int(0, 3); i > 0; i--) {
        trace.freeAfter(
          trace.alloc(buffer(random.chance(0.95) ? random.octaves(256, 512 * KiB) : random.octaves(MiB, 16 * MiB))),
          3,
        );
      }
      for (const target of open) if (target.until <= index) trace.free(target.id);
      open = open.filter((target) => target.until > index);
    });
    for (const target of open) trace.free(target.id);
    if (random.chance(0.3)) {
      const at = random.int(0, base.length - 1);
      base[at].forEach(trace.free);
      base[at] = asset();
    }
    trace.next();
  }
}

/** A 12-layer transformer server: fixed weights, KV caches regrown by copy, activations sized by the batch. */
function ml(random, trace) {
  const LAYERS = 12;
  const HIDDEN = 2048;
  const FFN = 5632;
  const VOCABULARY = 32000;
  const KV_STEP = 128; // tokens
  const tensor = (elements) => trace.alloc(buffer(elements * 2)); // fp16
  const kvCache = (tokens) => tensor(tokens * 2 * HIDDEN);
  tensor(VOCABULARY * HIDDEN);
  for (let layer = 0; layer < LAYERS; layer++) {
    for (const columns of [1, HIDDEN, HIDDEN, HIDDEN, HIDDEN, 1, FFN, FFN, FFN]) tensor(HIDDEN * columns);
  }
  let requests = [];
  let maxBatch = 16;
  for (let step = 0; step < 2500; step++) {
    if (step % 250 === 0) maxBatch = random.pick([4, 8, 16, 24, 32]);
    let tokens = requests.length;
    while (requests.length < maxBatch && (requests.length === 0 || random.chance(0.25))) {
      const length = random.octaves(32, 2048);
      requests.push({ length, left: random.octaves(16, 1024), capacity: 0, caches: [] });
      tokens += length;
    }
    const growing = requests.filter((request) => request.length >= request.capacity);
    for (const request of growing) request.capacity = (Math.floor(request.length / KV_STEP) + 1) * KV_STEP;
    let hidden = tensor(tokens * HIDDEN);
    for (let layer = 0; layer < LAYERS; layer++) {
      const qkv = tensor(tokens * 3 * HIDDEN);
      for (const request of growing) {
        const old = request.caches[layer];
        request.caches[layer] = kvCache(request.capacity);
        if (old !== undefined) trace.free(old);
      }
      const attention = tensor(tokens * HIDDEN);
      trace.free(qkv);
      const ffn = tensor(tokens * 2 * FFN);
      trace.free(attention);
      const output = tensor(tokens * HIDDEN);
      trace.free(ffn);
      trace.free(hidden);
      hidden = output;
    }
    const logits = tensor(requests.length * VOCABULARY * 2);
    trace.free(hidden);
    trace.free(logits);
    for (const request of requests) {
      request.length++;
      if (--request.left === 0) request.caches.forEach(trace.free);
    }
    requests = requests.filter((request) => request.left > 0);
    trace.next();
  }
}

export const programs = { streaming, levels, churn, transient, ml };
