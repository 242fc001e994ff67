import { describe, expect, test } from 'vitest';
import { diffTraces } from '../../replay/analysis/diff/diff.js';
import { openBytes } from '../../replay/import/open.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { createAllocator, createVirtualBlock, simulatedDevice } from '../../src/index.js';
import { everything, open, openText } from './open.js';
import { churn, leakyGame, MiB, stacks } from './scenes.js';

const shape = { frames: 'own', inverted: false, byLine: true };
const { session, overview } = open(leakyGame());
const end = overview.events;
const outline = ({ boxes }) => boxes.map(({ depth, label, bytes }) => `${' '.repeat(depth)}${label} ${bytes / MiB}`);

describe('the flame graph', () => {
  test('sums live bytes along each stack, the widest first, with the names last', () => {
    const flame = session.flame(end, everything, shape, 'live');
    expect(outline(flame)).toEqual([
      'all 41',
      ' main (main.cpp:5) 25',
      '  update (update.cpp:30) 25',
      '   spawnSparks (spawnSparks.cpp:41) 25',
      '    createBuffer (createBuffer.cpp:7) 25',
      '     spark # 25',
      ' main (main.cpp:3) 16',
      '  loadTerrain (loadTerrain.cpp:20) 16',
      '   createBuffer (createBuffer.cpp:7) 16',
      '    terrain # 16',
    ]);
    expect(flame.boxes.at(-1)).toMatchObject({ left: 25 / 41, width: 16 / 41, count: 8 });
  });

  test("can start from the innermost frame, and show the driver's", () => {
    const { boxes } = session.flame(end, everything, { ...shape, frames: 'all', inverted: true }, 'live');
    expect(boxes.slice(1, 3)).toMatchObject([
      { label: 'libvulkan.so.1+0x40', role: 'library', bytes: 41 * MiB },
      { label: 'createBuffer (createBuffer.cpp:7)', role: 'own', bytes: 41 * MiB },
    ]);
  });

  test('a box filters the table, the map and the diff, at any moment', () => {
    const { key } = session.flame(end, everything, shape, 'live').boxes.find(({ label }) => label.startsWith('update'));
    const filter = { search: '', box: { key, shape } };
    const at = session.find('frame:51');
    expect(session.table(at, filter, 'bytes', false).rows).toMatchObject([{ label: 'spark #', count: 50 }]);
    const { looks, boxLabel } = session.moment(at, 'kind', filter);
    expect([looks.length, new Set(looks).size, boxLabel]).toEqual([58, 2, 'update (update.cpp:30)']);
    expect(session.flame(at, filter, shape, 'live').boxes.map(({ width }) => width)).toEqual([1, 1, 1, 1, 1, 1]);
    session.compareWith({ stock: session.stock(0, filter), isAfter: false });
    expect(session.difference(at, filter).byName).toMatchObject([{ label: 'spark #', change: { count: 50 } }]);
  });

  test('what grew is not hidden by what shrank under the same frame', () => {
    const withScratch = session.find('frame:1') + 1;
    expect(session.table(withScratch, everything, 'bytes', false).rows[1]).toMatchObject({
      label: 'drawUi (drawUi.cpp:12) · unnamed vertex buffer',
    });
    session.compareWith({ stock: session.stock(withScratch, everything), isAfter: false });
    const at = session.find('frame:3');
    expect(outline(session.flame(at, everything, shape, 'grew')).slice(0, 2)).toEqual([
      'all 0.5',
      ' main (main.cpp:5) 0.5',
    ]);
    expect(outline(session.flame(at, everything, shape, 'shrank')).at(3)).toBe('   drawUi (drawUi.cpp:12) 1');
  });

  test('between two builds, lines that have only shifted are no growth, and the tables are those of diff', () => {
    const bytes = leakyGame({ sparkBytes: MiB / 2, shift: 3 });
    const second = open(bytes);
    const stock = structuredClone(session.stock(overview.summary.peakEvent, everything));
    second.session.compareWith({ stock, isAfter: false });
    const { peakEvent } = second.overview.summary;
    const grown = second.session.flame(peakEvent, everything, { ...shape, byLine: false }, 'grew');
    expect(grown.boxes.map((box) => box.bytes)).toEqual(Array(6).fill(25 * MiB));
    const { byName, bySite, byKind, byMemoryType, before, after } = diffTraces(
      openBytes(leakyGame()),
      openBytes(bytes),
    );
    const found = second.session.difference(peakEvent, everything);
    expect(found).toMatchObject({ byName, bySite, byKind, byMemoryType });
    expect({ before, after }).toMatchObject({ before: found.before, after: found.after });
  });
});

describe('the stacked timeline', () => {
  const columnsOf = ({ holders, moments, values }) =>
    moments.map((_, sample) => [
      ...values.subarray(sample * (holders.length + 1), (sample + 1) * (holders.length + 1)),
    ]);

  test('puts a leak on the steady and under the restless, as a wedge', () => {
    const { layers } = session.stretch(0, end, 800, true);
    expect(layers.holders.map(({ key }) => key)).toEqual([
      'terrain # at loadTerrain (loadTerrain.cpp:20)',
      'spark # at spawnSparks (spawnSparks.cpp:41)',
      'unnamed vertex buffer at drawUi (drawUi.cpp:12)',
    ]);
    const columns = columnsOf(layers);
    for (const frame of [1, 41, 100]) {
      expect(columns[session.find(`frame:${frame}`)]).toEqual([16 * MiB, ((frame - 1) * MiB) / 4, 0, 0]);
    }
  });

  test('a leak is one wedge, though each phase of the program reaches its line by another way', () => {
    const allocator = createAllocator({ device: simulatedDevice('apple-m4') });
    let line = 0;
    const callStack = () => [...stacks.sparks.slice(0, -1), { function: 'main', file: 'main.cpp', line }];
    const recording = recordToBytes(allocator, { callStack });
    for (line = 1; line <= 9; line++) {
      for (let count = 0; count < line; count++)
        allocator.allocateMemory({ size: 256, alignment: 1 }, { usage: 'gpu-only' });
    }
    const { holders } = open(recording.close()).session.stretch(0, 50, 800, true).layers;
    expect(holders.map(({ label }) => label)).toEqual(['spawnSparks (spawnSparks.cpp:41)']);
  });

  test('holders whose names begin with the same long words go by their lines', () => {
    const allocator = createAllocator({ device: simulatedDevice('apple-m4') });
    const names = ['EngineDevice_Texture2D_label_sky', 'EngineDevice_Texture2D_label_sea', 'canvas'];
    let line = 0;
    const recording = recordToBytes(allocator, { callStack: () => [{ file: 'main.js', line }] });
    for (line = 1; line <= names.length; line++) {
      allocator.allocateMemory({ size: 256, alignment: 1 }, { usage: 'gpu-only', name: names[line - 1] });
    }
    const { holders } = open(recording.close()).session.stretch(0, 4, 800, true).layers;
    expect(holders.map(({ label }) => label).sort()).toEqual(['canvas', 'main.js:1', 'main.js:2']);
  });

  test('agrees with the states, whole and zoomed, from a mid-run start and through defragmentations', () => {
    const long = open(churn(9000, 40));
    for (const [from, to] of [
      [0, long.overview.events],
      [4000, 4400],
    ]) {
      const { layers } = long.session.stretch(from, to, 800, true);
      const columns = columnsOf(layers);
      for (let sample = 0; sample < columns.length; sample += 37) {
        const { holderBytes } = long.session.moment(layers.moments[sample], 'holder', everything, true);
        const wanted = [...layers.holders.map(({ key }) => key), undefined].map((key) => holderBytes.get(key) ?? 0);
        expect(columns[sample]).toEqual(wanted);
      }
    }
  });

  test('follows a later name, ids that leap, and a block that is cleared', () => {
    const block = { type: 'block-allocated', block: 1, memoryType: 0, size: 4096 };
    const made = (allocation, offset) => ({ type: 'allocated', allocation, size: 256, block: 1, offset });
    const named = { type: 'named', allocation: 2 ** 40, name: 'late' };
    const text = openText({ type: 'trace', device: 'apple-m4' }, block, made(1, 0), made(2 ** 40, 256), named);
    expect(columnsOf(text.session.stretch(0, 4, 800, true).layers).at(-1)).toEqual([256, 256, 0]);

    const virtual = createVirtualBlock({ size: 1024 });
    const recording = recordToBytes(virtual);
    virtual.allocate({ size: 100 });
    virtual.clear();
    const cleared = open(recording.close());
    expect(columnsOf(cleared.session.stretch(0, 2, 800, true).layers)).toEqual([
      [0, 0],
      [100, 0],
      [0, 0],
    ]);
  });
});
