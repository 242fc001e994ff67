// What once went wrong for users in a real browser, and must not again.
import { describe, expect, test } from 'vitest';
import { explainTrace } from '../../replay/analysis/explain/explain.js';
import { findMoment } from '../../replay/analysis/moment.js';
import { openBytes } from '../../replay/import/open.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { explanationSections } from '../../replay/report/explain-text.js';
import { encodeTrace } from '../../replay/trace/write.js';
import { gutter } from '../../replay/viewer/page/map/map-layout.js';
import { createAllocator, simulatedDevice } from '../../src/index.js';
import { needShared } from '../needs.js';
import {
  address,
  drawnAt,
  drop,
  eventually,
  hover,
  pageOf,
  tab,
  textOf,
  textsOf,
  typeMoment,
  visit,
} from './browser.js';
import { churn, leakyGame, MiB, manyBlocks, outOfMemory } from './scenes.js';
import { saved, serve, vkledger } from './support.js';

const { bytes } = outOfMemory();
const gamePage = pageOf('game.html', saved('game.vkl', bytes));
const blocksPage = pageOf('blocks.html', saved('blocks.vkl', manyBlocks().bytes));
const momentOf = (moment) => findMoment(openBytes(bytes), moment);
const scrollTop = () => tab.$eval('.map .scroller', (scroller) => scroller.scrollTop);
const button = (name) => tab.getByRole('button', { name, exact: true });

function recorded(program, options = {}) {
  const allocator = createAllocator({ device: simulatedDevice('apple-m4'), ...options });
  const recording = recordToBytes(allocator);
  const request = (size, name) => [
    { size, alignment: 1 },
    { usage: 'gpu-only', name },
  ];
  program(allocator, request);
  return recording.close();
}

describe('Explain', () => {
  test('has every line that the command prints, the request among them', async (context) => {
    await visit(context, gamePage);
    await textOf('#explain-panel').toContain('createBuffer, 8.0 MiB for "shadow atlas"');
    const text = await tab.locator('#explain-panel').textContent();
    const sections = explanationSections(explainTrace(openBytes(bytes))).filter(([title]) => title !== 'Held by');
    for (const line of sections.flatMap(([, lines]) => lines)) expect(text).toContain(line);
  });

  test('at the peak of a trace with a failure, says what explain --at peak does', async (context) => {
    await visit(context, gamePage);
    await button('Peak').click();
    await textOf('#explain-panel .answer').toBe(explainTrace(openBytes(bytes), { at: 'peak' }).answer);
  });

  test('opens on the failure that the program did not get past, and knows the last', async (context) => {
    const trace = recorded(
      (allocator, request) => {
        allocator.tryAllocateMemory(...request(100 * MiB, 'probe'));
        allocator.allocateMemory(...request(MiB, 'small'));
        expect(() => allocator.allocateMemory(...request(200 * MiB, 'fatal'))).toThrow();
        allocator.tryAllocateMemory(...request(300 * MiB, 'afterwards'));
      },
      { heapSizeLimits: [64 * MiB] },
    );
    await visit(context, pageOf('fatal.html', saved('fatal.vkl', trace)));
    await textOf('#explain-panel .answer').toContain('"fatal"');
    await typeMoment('last-failure');
    await textOf('#explain-panel .answer').toContain('"afterwards"');
  });
});

describe('links', () => {
  test('Back and Forward undo and redo a jump', async (context) => {
    await visit(context, gamePage);
    await drawnAt().toBe(momentOf('failure'));
    await button('Peak').click();
    await tab.keyboard.press('m');
    await textOf('.status .text').toContain('Mark');
    await tab.goBack();
    await drawnAt().toBe(momentOf('peak'));
    await tab.goBack();
    await drawnAt().toBe(momentOf('failure'));
    await tab.goForward();
    await drawnAt().toBe(momentOf('peak'));
  });

  test("keep the map's scroll position, even with a selection elsewhere", async (context) => {
    await visit(context, `${blocksPage}#select=2`);
    await drawnAt().toBeGreaterThan(0);
    await tab.$eval('.map .scroller', (scroller) => scroller.scrollTo(0, 12_345));
    await address('scroll').toBe('12345');
    await visit(context, tab.url());
    await textOf('.inspector h2').toBe('cell 1 #2');
    await eventually(scrollTop).toBe(12_345);
  });

  test('with no moment, do in an open tab what they do in a new one', async (context) => {
    await visit(context, `${gamePage}#at=5&tab=events`);
    await drawnAt().toBe(5);
    await tab.evaluate(() => location.assign('#colour=age'));
    await drawnAt().toBe(momentOf('failure'));
    await textOf('[role=tab][aria-selected=true]').toBe('Explain');
  });
});

describe('the search', () => {
  test('finds a group by its name as shown, and Esc gives the keys back', async (context) => {
    await visit(context, gamePage);
    await drawnAt().toBe(momentOf('failure'));
    await tab.keyboard.press('/');
    await tab.keyboard.type('tile #');
    await textOf('#live-panel p').toContain('30 allocations');
    await tab.keyboard.press('Escape');
    await tab.keyboard.press('Home');
    await drawnAt().toBe(0);
    expect(await tab.getByRole('searchbox').inputValue()).toBe('tile #');
  });

  test('goes on to an unnamed allocation that is yet to be made', async (context) => {
    const { url } = await serve(needShared(context, 'real/captures/supertuxkart-lighthouse.mem.jsonl.gz'));
    await visit(context, `${url}#at=100&search=depth`, [`${url}trace`]);
    await button('Go to the next one that is made').click();
    await textOf('.inspector h2').toContain('unnamed depth image');
    await drawnAt().toBeGreaterThan(100);
  });
});

test('a text trace with a broken line is shown and answered for up to there, however it is opened', async (context) => {
  const lines = new TextDecoder().decode(encodeTrace(openBytes(leakyGame()), { format: 'text' })).split('\n');
  lines[350] = lines[350].slice(0, 20);
  const file = saved('broken.jsonl', lines.join('\n'));
  const { url } = await serve(file);
  const ways = [
    () => visit(context, url, [`${url}trace`]),
    () => visit(context, pageOf('broken.html', file)),
    () => visit(context, pageOf('empty.html')).then(() => drop(['broken.jsonl', lines.join('\n')])),
  ];
  for (const open of ways) {
    await open();
    await textOf('.notices [role=alert]').toMatch(/^The file is damaged .*351/);
    await tab.getByRole('tab', { name: 'Leaks' }).click();
    await textOf('#leaks-panel .answer').toMatch(/^The file is damaged .* Growing/);
    await tab.getByRole('tab', { name: 'Explain' }).click();
    await textOf('#explain-panel .answer').toMatch(/^The file is damaged .*No call failed up to there/);
  }
});

test('an allocation that is older than the recording is said to be', async (context) => {
  await visit(context, `${pageOf('mid-run.html', saved('mid-run.vkl', churn(3000, 40)))}#at=0&select=3`);
  await textOf('.inspector .life .note').toMatch(/^Made before the recording began\. Freed at event [\d,]+\.$/);
});

test('at 1280×720 the inspector leaves the map where it is, so a double-click low on it zooms to what was hit', async (context) => {
  await visit(context, blocksPage);
  await drawnAt().toBeGreaterThan(0);
  const before = await tab.locator('.map canvas').boundingBox();
  expect(before.height).toBeGreaterThan(280);
  const [x, y] = [gutter + 100, before.height - 8];
  await hover('.map', x, y, 'cell');
  const [name] = await tab.locator('.tooltip > div').allTextContents();
  await tab.mouse.dblclick(before.x + x, before.y + y, { delay: 120 });
  await address('lens').toMatch(/_b\d+$/);
  await textOf('.inspector h2').toContain(`${name} #`);
  expect(await tab.locator('.map canvas').boundingBox()).toEqual(before);
});

test('in a large pass, N goes from move to move, and the map follows the one that is selected', async (context) => {
  const { bytes: trace } = manyBlocks({ blocks: 400, defragment: true });
  await visit(context, `${pageOf('pass.html', saved('pass.vkl', trace))}#at=0`);
  await drawnAt().toBe(0);
  await tab.keyboard.press('Shift+N');
  await textOf('.inspector .place').toMatch(/block 400, offset 61,440.*Moves to/);
  await tab.keyboard.press('Shift+N');
  await textOf('.inspector .place').toMatch(/block 400, offset 53,248.*Moves to/);
  await eventually(scrollTop).toBeGreaterThan(7000);
  const [, block] = /Moves toblock (\d+)/.exec(await tab.locator('.inspector .place').textContent());
  await tab.locator('.inspector .life tr', { hasText: `moved from block 400 at 53,248 to block ${block} at` }).click();
  await textOf('.inspector .place').toContain(`Placeblock ${block},`);
  await eventually(async () => Math.abs((await scrollTop()) - 21 * block)).toBeLessThan(320);

  // The first id that no allocation took is that of the first target.
  await tab.evaluate(() => location.assign('#select=6401'));
  await textOf('.inspector h2').toMatch(/^cell \d+ #/);
  await address('select').not.toBe('6401');
});

describe('small things', () => {
  test('a wrong file leaves the open trace open', async (context) => {
    await visit(context, `${gamePage}#at=20`);
    await drawnAt().toBe(20);
    await drop(['notes.txt', 'hello']);
    await textOf('.messages [role=alert]').toContain('notes.txt could not be opened');
    await tab.keyboard.press('ArrowRight');
    await drawnAt().toBe(21);
  });

  test('a dump has no moment to compare with, so B and a link to the diff leave its table', async (context) => {
    expect(vkledger('convert', 'game.vkl', 'dump.json').status).toBe(0);
    await visit(context, `${pageOf('dump.html', 'dump.json')}#tab=diff`);
    await textOf('#live-panel').toContain('31 allocations');
    await tab.keyboard.press('b');
    await textsOf('[role=tab]').toEqual(['Live', 'Explain']);
    expect(await tab.locator('#live-panel').isVisible()).toBe(true);
  });

  test('Page Down scrolls the map that has the focus, and otherwise moves time', async (context) => {
    await visit(context, `${blocksPage}#at=20000`);
    await drawnAt().toBe(20_000);
    await tab.keyboard.press('PageDown');
    await drawnAt().toBe(21_800);
    await tab.locator('.map canvas').click({ position: { x: 20, y: 100 } });
    await tab.keyboard.press('PageDown');
    await eventually(scrollTop).toBeGreaterThan(200);
    await drawnAt().toBe(21_800);
  });

  test('the Event field takes every moment that the commands do, and says why not', async (context) => {
    await visit(context, `${gamePage}#at=0`);
    for (const [typed, moment] of [
      ['peak', 'peak'],
      ['frame:3', 'frame:3'],
      [' Frame 2', 'frame:2'],
      ['failure', 'failure'],
      ['1_0', 10],
    ]) {
      await typeMoment(typed);
      await drawnAt().toBe(momentOf(moment));
    }
    await typeMoment('frame:99');
    await textOf('.complaint:not([hidden])').toContain('Its last frame is 6');
  });

  test('a tooltip follows the moment while the pointer rests', async (context) => {
    await visit(context, `${gamePage}#at=40`);
    await drawnAt().toBe(40);
    await hover('.map', gutter + 1, 32, 'onerror');
    await tab.keyboard.press('Home');
    await eventually(() => tab.locator('.tooltip').count()).toBe(0);
  });

  test('the theme is kept, in a saved page and from one server to the next, and dimmed is 3:1 against free', async (context) => {
    const contrast = () =>
      tab.evaluate(() => {
        const linear = (value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4);
        const [dimmed, hole] = ['--dimmed', '--hole'].map((name) => {
          const pairs = getComputedStyle(document.body).getPropertyValue(name).match(/\w\w/g);
          const [red, green, blue] = pairs.map((pair) => linear(Number.parseInt(pair, 16) / 255));
          return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
        });
        return Math.max(dimmed / hole, hole / dimmed);
      });
    for (const [first, second] of [
      [gamePage, gamePage],
      [(await serve()).url, (await serve()).url],
    ]) {
      await visit(context, first);
      expect(await contrast()).toBeGreaterThan(3);
      await button('Light or dark').click();
      await visit(context, second);
      expect(await tab.getAttribute('html', 'data-theme')).toBe('dark');
      expect(await contrast()).toBeGreaterThan(3);
      await button('Light or dark').click();
    }
  });

  test('a long name shows that it is cut and keeps what differs, and no name reverses its row', async (context) => {
    const long = (part) => `${'assets/'.repeat(40)}${part}${'/textures'.repeat(40)}`;
    const trace = recorded((allocator, request) => {
      for (const name of [long('rock'), long('sand'), 'a\u202egnp.exe'])
        allocator.allocateMemory(...request(MiB, name));
    });
    await visit(context, `${pageOf('names.html', saved('names.vkl', trace))}#select=1&colour=name`);
    await textsOf('#live-panel bdi').toEqual([
      expect.stringMatching(/….*rock.*…/),
      expect.stringMatching(/….*sand.*…/),
      'a\\u202egnp.exe',
    ]);
    await textOf('.inspector .place').toContain(long('rock'));
    expect(await tab.evaluate(() => document.querySelector('.workspace').outerHTML)).not.toContain('\u202e');
  });
});
