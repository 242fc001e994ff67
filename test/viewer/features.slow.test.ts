import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { diffTraces } from '../../replay/analysis/diff/diff.js';
import { findLeaks } from '../../replay/analysis/leaks/leaks.js';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { openBytes } from '../../replay/import/open.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { formatLeaks } from '../../replay/report/leaks-text.js';
import { rowHeight } from '../../replay/viewer/page/flame/flame-layout.js';
import { formatBytes } from '../../src/events/units.js';
import { createAllocator, simulatedDevice } from '../../src/index.js';
import { needShared } from '../needs.js';
import { onDawn } from '../webgpu/harness/index.js';
import {
  address,
  drawnAt,
  drop,
  eventually,
  hover,
  pageOf,
  shareOf,
  tab,
  textOf,
  textsOf,
  typeMoment,
  visit,
} from './browser.js';
import { leakyGame, MiB, manyBlocks, webGpuProgram } from './scenes.js';
import { saved, serve } from './support.js';

const [before, after] = [leakyGame(), leakyGame({ sparkBytes: MiB / 2, shift: 3 })];
const files = [saved('before.vkl', before), saved('after.vkl', after)];
const gamePage = pageOf('game.html', files[0]);
const button = (name) => tab.getByRole('button', { name, exact: true });
const hoverFlame = (depth, x, text) => hover('.flame', x, rowHeight * (depth + 0.7), text);

describe('who holds the memory', () => {
  test('a click on a frame narrows the map and the table, and the inspector has the whole stack', async (context) => {
    await visit(context, `${gamePage}#pane=both`);
    await drawnAt('.flame').toBeGreaterThan(0);
    expect(await shareOf('--dimmed')).toBe(0);
    await hoverFlame(3, 100, '25.0 MiB in 100 allocations');
    await tab.mouse.down();
    await tab.mouse.up();
    await textOf('.filter bdi').toBe('spawnSparks (spawnSparks.cpp:41)');
    await textsOf('#live-panel bdi').toEqual(['spark #']);
    await eventually(() => shareOf('--dimmed')).toBeGreaterThan(0.02);
    await address('box').not.toBeNull();
    await tab.reload();
    await textsOf('#live-panel bdi').toEqual(['spark #']);
    await tab.keyboard.press(']');
    await textsOf('.stack li').toEqual([
      'libvulkan.so.1+0x40',
      'createBuffer (createBuffer.cpp:7)',
      'spawnSparks (spawnSparks.cpp:41)',
      'update (update.cpp:30)',
      'main (main.cpp:5)',
    ]);
    await button('Show all (Esc)').click();
    await textOf('#live-panel p').toContain('109 allocations');
  });

  test('the keyboard goes from box to box and chooses one, and the arrows move time before and after', async (context) => {
    await visit(context, `${gamePage}#pane=flame&at=300`);
    await drawnAt('.flame').toBe(300);
    await tab.locator('.flame .scroller').focus();
    const press = async (...keys) => {
      for (const key of keys) await tab.keyboard.press(key);
    };
    await press('ArrowRight', 'ArrowDown', 'ArrowDown', 'ArrowRight');
    await textOf('.tooltip').toContain('main (main.cpp:3)');
    await press('ArrowDown', 'ArrowLeft', 'ArrowDown', 'Enter');
    await textOf('.filter bdi').toBe('spawnSparks (spawnSparks.cpp:41)');
    await press('ArrowUp', 'ArrowUp', 'ArrowUp', 'Enter');
    await textsOf('.filter bdi').toEqual([]);
    await press('Escape', 'ArrowRight');
    await textsOf('.tooltip').toEqual([]);
    await drawnAt('.flame').toBe(302);
  });

  test('a tooltip has the whole of a name that the tables shorten', async (context) => {
    const allocator = createAllocator({ device: simulatedDevice('apple-m4') });
    const recording = recordToBytes(allocator);
    const name = `${'assets/'.repeat(10)}rock${'/textures'.repeat(10)}`;
    allocator.allocateMemory({ size: MiB, alignment: 1 }, { usage: 'gpu-only', name });
    await visit(context, `${pageOf('long.html', saved('long.vkl', recording.close()))}#pane=flame`);
    await drawnAt('.flame').toBeGreaterThan(0);
    await hoverFlame(2, 100, name);
  });

  test('the Events tab keeps this moment in sight above the inspector', async (context) => {
    await visit(context, `${gamePage}#tab=events&at=300&select=1`);
    await textOf('.nearby .chosen').toMatch(/^300/);
    await textOf('.inspector .life').toContain('Still live');
    const overhang = () => {
      const bottomOf = (selector) => document.querySelector(selector).getBoundingClientRect().bottom;
      return bottomOf('.nearby .chosen') - bottomOf('#events-panel');
    };
    await eventually(() => tab.evaluate(overhang)).toBeLessThanOrEqual(0);
  });

  test('the flame graph shows what grew between two moments', async (context) => {
    await visit(context, `${gamePage}#pane=flame`);
    await typeMoment('mark:boss fight');
    await textOf('.status .text').toContain('boss fight');
    await tab.keyboard.press('b');
    await typeMoment('frame:70');
    await hoverFlame(3, 700, 'spawnSparks.cpp:41)+5.0 MiB, 100% of all that grew');
  });

  test('Leaks says what the command does, and the stacked timeline shows the leak', async (context) => {
    await visit(context, `${gamePage}#tab=leaks`);
    await textOf('#leaks-panel .answer').toBe(formatLeaks(findLeaks(openBytes(before)))[0]);
    await button('Stack the timeline by holder').click();
    await typeMoment('frame:41');
    await textsOf('.holders .bytes').toEqual(['0 B', '10.0 MiB', '16.0 MiB']);
    await tab.locator('.holders button', { hasText: 'terrain #' }).click();
    await tab.getByRole('tab', { name: 'Live' }).click();
    await textsOf('#live-panel bdi').toEqual(['terrain #']);
  });

  test('a source map that --symbols finds names the lines of a served trace', async (context) => {
    const map = { version: 3, file: 'bundle.js', sources: ['src/level.ts'], names: [], mappings: 'AAyCA' };
    const allocator = createAllocator({ device: simulatedDevice('apple-m4') });
    const callStack = () => [{ function: 'load', file: 'https://example.test/bundle.js', line: 1, column: 1 }];
    const recording = recordToBytes(allocator, { callStack });
    allocator.allocateMemory({ size: MiB, alignment: 1 }, { usage: 'gpu-only' });
    const { url } = await serve(
      saved('web.vkl', recording.close()),
      '--symbols',
      saved('bundle.js.map', JSON.stringify(map)),
    );
    await visit(context, `${url}#select=1`, [`${url}trace`]);
    await textOf('.stack').toContain('level.ts:42');
  });
});

describe('two traces', () => {
  const totals = [
    'Live memory42.0 MiB67.0 MiB+25.0 MiB',
    'Device memory56.0 MiB72.0 MiB+16.0 MiB',
    'Allocations1091090',
  ];
  const sums = () => textsOf('.sums tbody tr');

  test('open on their diff, served, saved, dropped together and dropped in turn', async (context) => {
    const { url } = await serve(...files);
    const ways = [
      () => visit(context, url, [`${url}trace`, `${url}trace2`]),
      () => visit(context, pageOf('two.html', ...files)),
      () => visit(context, pageOf('empty.html')).then(() => drop(['before.vkl', before], ['after.vkl', after])),
      () => visit(context, `${gamePage}#at=5`).then(() => drop(['after.vkl', after])),
    ];
    for (const open of ways) {
      await open();
      await sums().toEqual(totals);
      await hoverFlame(3, 700, 'spawnSparks.cpp)+25.0 MiB');
    }
  });

  test('either can be shown, they can be swapped and closed, and a third is not passed over in silence', async (context) => {
    await visit(context, pageOf('empty.html'));
    await drop(['before.vkl', before], ['after.vkl', after], ['third.vkl', after]);
    await textOf('.messages').toContain('left out: third.vkl');
    await textOf('.totals').toContain('67.0 MiB');
    await tab.keyboard.press('x');
    await textOf('.totals').toContain('42.0 MiB');
    await sums().toEqual(totals);
    await tab.getByRole('button', { name: 'Swap' }).click();
    await sums().toContain('Live memory67.0 MiB42.0 MiB−25.0 MiB');
    await button('Close before.vkl').click();
    await textOf('#live-panel p').toContain('67.0 MiB');
  });

  test('two VMA dumps have the figures of diff', async (context) => {
    const dumps = ['vma3-amd-sample', 'vma3-supertuxkart-lighthouse'].map((name) =>
      needShared(context, `real/vma-json/${name}.json`),
    );
    const diff = diffTraces(...dumps.map((path) => openBytes(readFileSync(path))));
    await visit(context, pageOf('dumps.html', ...dumps));
    await textOf('.sums tbody').toContain(
      `Live memory${formatBytes(diff.before.liveBytes)}${formatBytes(diff.after.liveBytes)}`,
    );
    await textsOf('#diff-panel table bdi').toEqual(
      [...diff.byName, ...diff.byKind, ...diff.byMemoryType].map(({ label }) => label),
    );
  });
});

test('among 2,000 blocks, sorting, a filter, a search and a selection each lead to the one', async (context) => {
  await visit(context, `${pageOf('blocks.html', saved('blocks.vkl', manyBlocks().bytes))}#at=99999`);
  const scrollTop = () =>
    eventually(() => tab.$eval('.map .scroller', (scroller) => Math.round(scroller.scrollTop / 2100)));
  await button('holes').click();
  await hover('.map', 40, 15, 'Block 1500');
  await textOf('.tooltip').toContain('32.0 KiB free in 8 holes, the largest 4.0 KiB');
  await button('holes').click();
  await button('holes').click();
  await tab.getByRole('textbox', { name: 'Filter blocks' }).fill('waste>25%');
  await textOf('.map .status').toBe('1 of 2,000');
  await hover('.map', 40, 35, 'Block 1500');
  await tab.getByRole('textbox', { name: 'Filter blocks' }).fill('');
  await tab.getByRole('searchbox').fill('needle');
  await scrollTop().toBe(17);
  await tab.getByRole('searchbox').fill('');
  await tab.locator('#live-panel tbody tr', { hasText: 'cell #' }).click();
  await tab.locator('#live-panel .member').first().click();
  await scrollTop().toBe(0);
});

describe('other APIs', () => {
  test('a WebGPU trace opens on the flame graph, with no map, and speaks of resources', async (context) => {
    await visit(
      context,
      `${pageOf('webgpu.html', saved('webgpu.vkl', await onDawn(context, webGpuProgram)))}#select=3`,
    );
    await drawnAt('.flame').toBeGreaterThan(0);
    await textOf('.totals').toBe('4.8 MiB in 62 resources');
    await textOf('.holders').toContain('spark # spawnSparks');
    await textOf('.inspector .life').toContain('Still live');
    await textOf('.inspector .request').toContain('UsageVERTEX');
    expect(await tab.locator('.map').count()).toBe(0);
    expect(await tab.locator('.workspace').innerText()).not.toMatch(/block|heap|allocation/i);
    await tab.evaluate("location.hash = 'select=1'");
    await textOf('.inspector .request').toContain('Texture512×512 rgba8unorm');
  });

  test('a PyTorch snapshot has segments, and tensors by their line', async (context) => {
    const file = needShared(context, 'real/pytorch/training.pickle.gz');
    const { peakLiveBytes } = summarizeTrace(openBytes(readFileSync(file)));
    const { url } = await serve(file);
    await visit(context, url, [`${url}trace`]);
    await textOf('.totals').toMatch(new RegExp(`^${formatBytes(peakLiveBytes)} in [\\d,]+ tensors · .* segments$`));
    await textOf('#live-panel bdi').toBe('softmax (nn_utils.py:6) · tensor');
    expect(await tab.locator('.workspace').innerText()).not.toMatch(/heap|allocation/i);
  });
});
