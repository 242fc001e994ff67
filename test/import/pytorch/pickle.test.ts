import fc from 'fast-check';
import { expect, test } from 'vitest';
import { unpickle } from '../../../replay/import/pytorch/pickle.js';
import { refusal } from '../support.js';
import { pickle } from './pickling.js';

function read(bytes, pieceLength = bytes.length) {
  const starts = [...bytes.keys()].filter((start) => start % pieceLength === 0);
  const pieces = starts.map((start) => bytes.subarray(start, start + pieceLength)).reverse();
  return unpickle({ next: () => pieces.pop() });
}

const latin1 = (text) => Buffer.from(text, 'latin1');
const plain = (value) => {
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, item]) => [key, plain(item)]));
  return Array.isArray(value) ? value.map(plain) : value;
};

const { anyData } = fc.letrec((tie) => ({
  anyData: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      fc.maxSafeInteger(),
      fc.double().map((value) => value + 0),
      fc.boolean(),
      fc.string({ unit: 'grapheme' }),
    ),
    fc.array(tie('anyData')),
    fc.dictionary(fc.string(), tie('anyData'), { noNullPrototype: true }),
  ),
}));

test('any plain data comes back, in whatever pieces the file is read', () => {
  const property = fc.property(anyData, fc.integer({ min: 1, max: 50 }), (data, pieceLength) => {
    expect(plain(read(pickle(data), pieceLength))).toEqual(data);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

// What Python writes, in protocols 2 and 5, for
// {'a': [1, -2, 300, 2**40, -2**40], 'b': ((), (1,), (1, 2), (1, 2, 3, 4)), 'c': [None]}.
test.for([
  '80027d71002858010000006171015d7102284b014afeffffff4d2c018a060000000000018a060000000000ff65580100000062710328294b018571044b014b02867105284b014b024b034b0474710674710758010000006371085d71094e61752e',
  '8005954c000000000000007d94288c0161945d94284b014afeffffff4d2c018a060000000000018a060000000000ff658c01629428294b0185944b014b028694284b014b024b034b04749474948c0163945d944e61752e',
])("Python's own short forms are read", (hex) => {
  const expected = { a: [1, -2, 300, 2 ** 40, -(2 ** 40)], b: [[], [1], [1, 2], [1, 2, 3, 4]], c: [undefined] };
  expect(plain(read(Buffer.from(hex, 'hex')))).toEqual(expected);
});

test('a list that holds itself is one object', () => {
  const list = read(latin1('\x80\x04]\x94h\x00a.'));
  expect(list[0]).toBe(list);
});

test.for([
  [
    '\x80\x04\x8c\x0bcollections\x8c\x0bOrderedDict\x93)R.',
    /names a Python object, "collections.OrderedDict", at byte 28/,
  ],
  ['\x80\x02ccollections\nOrderedDict\n)R.', /names a Python class or function at byte 2/],
  ['\x80\x04))R.', /byte 4: the opcode 0x52 is not one of plain data/],
  ['\x80\x04h\x05.', /refers to value 5/],
  ['\x80\x04]r\xff\xff\xff\x7f.', /nothing to remember/],
  ['\x80\x04](a.', /takes more values than there are/],
  ['\x80\x04]]', /not whole: it ends at byte 4/],
  ['\x80\x04X\xff\xff\xff\xff', /limit of a string of 1.0 MiB/],
  [`\x80\x04${'('.repeat(40)}`, /limit of 32 levels/],
  [`\x80\x04)${'\x85'.repeat(40)}.`, /limit of 32 levels/],
  [`\x80\x04${']'.repeat(40)}${'a'.repeat(39)}.`, /limit of 32 levels/],
])('%j is refused', ([text, message]) => {
  expect(() => read(latin1(text))).toThrow(refusal(message));
});

test('any run of opcodes gives a value or a refusal', () => {
  const opcodes = latin1('(.N\x88KMJ\x8aG\x8cX])\x8f}t\x85\x86\x87ae\x90su\x94qh\x93\x00\x01\x02');
  const property = fc.property(fc.array(fc.constantFrom(...opcodes), { size: 'medium' }), (body) => {
    try {
      read(Uint8Array.from([0x80, 4, 0x5d, 0x94, ...body, 0x2e]));
    } catch (error) {
      expect(error.code).toBe('INVALID_FILE');
    }
  });
  fc.assert(property, { seed: 2, numRuns: 2000 });
});
