import { expect, test } from 'vitest';
import { unpack } from '../../../replay/trace/binary/message-pack.js';
import { pack } from '../../../replay/trace/binary/pack.js';

test('what one library packs, the other reads back, with wide numbers as numbers', () => {
  const value = [2 ** 32, Number.MAX_SAFE_INTEGER, 0.5, 'é', null, { kept: true }];
  expect(unpack(pack(value.with(5, { kept: true, left: undefined })))).toStrictEqual(value);
});
