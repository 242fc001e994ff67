import { expect, test } from 'vitest';
import { needShared } from '../../needs.js';
import { recordingHead, samples } from '../samples.js';
import { refusal, replayed, replayedText } from '../support.js';

const live = (ledger) => ledger.blocks().flatMap(({ id }) => ledger.allocationsIn(id));

test.for(['1.2', '1.5', '1.8'])("AMD's example of format %s frees all that it makes", (version, context) => {
  const { figures, ledger, header, ending, events } = replayed(
    needShared(context, `real/vma-csv/amd-doc-example-v${version}.csv`),
  );
  expect([figures.allocations, live(ledger), ledger.destroyed, ending.truncated]).toEqual([8, [], true, false]);
  expect(figures.peakLiveBytes).toBe(128 * 128 * 4 + 768 + 60 + 1424 * 704 * 4);
  expect(header.estimatedSizes).toBe(true);
  expect(events).toContainEqual({ type: 'named', allocation: 1, name: 'Ala ma kota' });
});

test("the Inexor engine's two depth buffers are left at the end", (context) => {
  const { ledger, header } = replayed(needShared(context, 'real/vma-csv/inexor-gtx660m-v1.8.csv'));
  expect(live(ledger).map(({ name }) => name)).toEqual(['Depth buffer image.', 'Depth buffer image.']);
  expect(header.setup.device).toMatchObject({ name: 'GeForce GTX 660M', limits: { bufferImageGranularity: 65536 } });
});

test('pools, maps, pages, frames and reused pointers become calls, each with its line', () => {
  const calls = [];
  replayed(Buffer.from(samples.recording), ({ position }, event) => {
    if (!event.type.startsWith('block-')) calls.push([position, event]);
  });
  expect(calls).toMatchObject([
    [16, { type: 'pool-created', description: { memoryTypeIndex: 1, blockSize: 65536, minBlockCount: 1 } }],
    [17, { type: 'pool-named', name: 'staging' }],
    [18, { type: 'allocated', size: 768, name: 'first, of two', options: { pool: 1 } }],
    [19, { type: 'mapped' }],
    [20, { type: 'flushed', ranges: [{ allocation: 1, offset: 256, size: 512 }] }],
    [21, { type: 'unmapped' }],
    [22, { type: 'frame-began', frame: 1 }],
    [22, { type: 'freed', allocation: 1 }],
    [
      23,
      { type: 'allocated', allocation: 2, size: 128 * 64 * 4, kind: 'optimal-image', options: { usage: 'gpu-only' } },
    ],
    [24, { type: 'allocated', allocation: 3, size: 4096 }],
    [24, { type: 'allocated', allocation: 4, size: 4096 }],
    [25, { type: 'freed', allocation: 3 }],
    [25, { type: 'freed', allocation: 4 }],
    [26, { type: 'pool-destroyed' }],
    [27, { type: 'destroyed' }],
  ]);
});

test('a time with a decimal comma is read, and skipped calls are counted', () => {
  const rows = [
    '7,0,250,0,vmaAllocateMemory,64,1,3,0,1,0,0,0,0,A0,',
    '7,0.3,0,vmaDefragmentationEnd,1',
    '7,0.3,0,vmaNew',
    '7,0.3,0,vmaFreeMemory,B0',
  ];
  const { figures, notes, ending } = replayedText(`${recordingHead}${rows.join('\n')}\n`);
  expect([figures.peakLiveBytes, ending.truncated]).toEqual([64, true]);
  expect(notes).toMatch(/no counterpart.*vmaDefragmentationEnd[\s\S]*Unknown calls.*vmaNew[\s\S]*not live.*B0/);
});

test.for([
  [
    'a pointer that a spreadsheet took for a number',
    samples.recording.replace('00000000000000A0', '7E+10'),
    /Line 18: the allocation must be a pointer/,
  ],
  ['a short row', samples.recording.replace(/,768,.*/, ',768'), /Line 18: usage is missing/],
  ['another version', samples.recording.replace('1,8', '2,0'), /Line 2: .*format 2\.0/],
  ['two recordings in one file', samples.recording.repeat(2), /Line 28: another recording starts here/],
])('%s is refused with its line', ([, text, message]) => {
  expect(() => replayedText(text)).toThrow(refusal(message));
});
