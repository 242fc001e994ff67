import { expect, test } from 'vitest';
import { matcherOf } from '../../replay/viewer/model/search.js';
import { arrange, parseBlockQuery } from '../../replay/viewer/page/map/block-query.js';

test.each([
  ['terrain #', 'Terrain 12', true],
  ['terrain #', 'terrain map', false],
  ['level 3 tile #', 'level 3 tile 70', true],
  ['level 3 tile #', 'level 4 tile 70', false],
  ['mesh_#_position', 'mesh_0f8fad5b-d9cb-469f-a165-70867728950e_position', true],
  ['textures/*.png', 'textures/rock/a.png', true],
  ['textures/*.png', 'a.png textures/', false],
  ['assets/very…/rock.png', 'assets/very/long/way/rock.png', true],
  ['(unnamed depth image)', 'unnamed depth image', true],
  ['"sky"', 'sky', true],
  ['a(b', 'a(b', true],
  ['.+', 'sky', false],
  ['\\u202egnp', 'x\u202egnp', true],
  ['#7', 'sky', true],
  ['#8', 'sky', false],
  ['sky #7', 'sky', true],
  ['sea #7', 'sky', false],
])('a search for %j in %j, of allocation 7, is %s', (search, label, found) => {
  expect(matcherOf(search)(7, label)).toBe(found);
});

const lane = (block, wasteBytes, holes, largestHoleBytes) => ({
  block,
  size: 2 ** 20,
  wasteBytes,
  holes,
  largestHoleBytes,
});
const lanes = [lane(1, 0, 0, 0), lane(2, 2 ** 19, 1, 2 ** 19), lane(3, 2 ** 18, 64, 4096)];

test.each([
  [{ order: 'holes' }, [3, 2, 1]],
  [{ order: 'waste' }, [2, 3, 1]],
  [{ order: 'largest', ascending: true }, [1, 3, 2]],
  [{ blocks: 'holes>0' }, [2, 3]],
  [{ blocks: 'Waste >= 25%, largest hole < 0.5 MiB' }, [3]],
  [{ blocks: 'largest=4k' }, [3]],
  [{ blocks: 'block 2' }, [2]],
  [{ blocks: '3' }, [3]],
  [{ blocks: 'holes>' }, [1, 2, 3]],
])('blocks under %j are %j', (view, wanted) => {
  expect(arrange(lanes, { blocks: '', order: 'place', ascending: false, ...view }).map(({ block }) => block)).toEqual(
    wanted,
  );
});

test.each(['holes>', 'constructor>1', 'waste>1x'])('the filter %j is told to make no sense', (text) => {
  expect(parseBlockQuery(text)).toContain('waste, holes, largest');
});
