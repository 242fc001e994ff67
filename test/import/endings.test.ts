import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { encodeTrace, openBytes, record } from '../../replay/index.js';
import { chunksOf, flipped, workbench } from '../trace/helpers.js';
import { samples } from './samples.js';
import { refusal, replayed, replayedText } from './support.js';

/** `whole`, `early`, `damaged` or `refused`. */
function fateOf(bytes) {
  try {
    const { truncated, damaged } = replayed(Buffer.from(bytes)).ending;
    return damaged ? 'damaged' : truncated ? 'early' : 'whole';
  } catch (error) {
    if (!/^INVALID_(FILE|EVENT)$/.test(error.code)) throw error;
    return 'refused';
  }
}

function givenFiles() {
  const { allocator, work, path } = workbench(50);
  const recording = record(allocator, path);
  work(4000);
  const crashed = readFileSync(path);
  recording.close();
  return { crashed, closed: readFileSync(path), tail: crashed.lastIndexOf(Buffer.from('\x89VKLTAIL', 'latin1')) };
}

test('a binary trace that is cut anywhere merely ends early, and one that is spoilt is damaged', () => {
  const { crashed, closed, tail } = givenFiles();
  const { offset, end } = chunksOf(closed).find(({ kind }) => kind === 0x45);
  const cuts = [offset, offset + 9, offset + 99, end, tail - 9, tail + 9, tail + 99, crashed.length];
  expect(cuts.map((length) => fateOf(crashed.subarray(0, length)))).toEqual(cuts.map(() => 'early'));
  const spoilt = [
    ...[offset + 5, offset + 99, tail + 2, tail + 8, tail + 14, tail + 15, tail + 66].map((at) => flipped(crashed, at)),
    flipped(closed, offset + 99),
    flipped(closed, closed.length - 9),
    Buffer.from(closed).fill(0, offset, offset + 4096),
    Buffer.concat([closed.subarray(0, offset), closed.subarray(end)]),
  ];
  expect(spoilt.map(fateOf)).toEqual(spoilt.map(() => 'damaged'));
  for (const format of ['binary', 'text']) {
    expect(fateOf(encodeTrace(openBytes(spoilt[1]), { format, strip: true }))).toBe('damaged');
  }
});

test('a text trace whose last line is unfinished ends early, unless its writer got past that line', () => {
  const text = samples.requests.trimEnd();
  const texts = [text, text.slice(0, -3), `${text}\n\0\0\0`, `${text.slice(0, -1)}\n`, `z${text.slice(1)}`];
  expect(texts.map(fateOf)).toEqual(['whole', 'early', 'early', 'damaged', 'refused']);
  const stored = `${text}\n{"type":"end","truncated":true,"damage":"the chunk at byte 9 fails its checksum"}`;
  expect(fateOf(stored)).toBe('damaged');
});

test.for(['requests', 'recording', 'table', 'capture'])(
  'no flipped bit in the gzip data of a %s goes by as whole',
  (name) => {
    const bytes = gzipSync(samples[name]);
    const fates = [];
    for (let index = 10; index < bytes.length - 9; index += 3) {
      const copy = flipped(bytes, index);
      fates.push(fateOf(copy));
      if (fates.at(-1) === 'whole') expect(replayed(copy).events).toEqual(replayed(bytes).events);
    }
    expect(fates.filter((fate) => fate === 'early')).toEqual([]);
  },
);

test('gzip data that is cut anywhere merely ends early, and padding after it changes nothing', () => {
  const text = Buffer.from(samples.recording);
  const members = [gzipSync(text.subarray(0, 40)), gzipSync(text.subarray(40))];
  for (const bytes of [gzipSync(text), Buffer.concat(members)]) {
    const fates = Array.from({ length: 80 }, (_, lost) => fateOf(bytes.subarray(0, -1 - lost)));
    expect(new Set(fates)).toEqual(new Set(['early']));
    const ends = ['\n', '\r\n', '\0'.repeat(10240), 'another file'];
    expect(ends.map((end) => fateOf(Buffer.concat([bytes, Buffer.from(end)])))).toEqual([
      'whole',
      'whole',
      'whole',
      'damaged',
    ]);
  }
});

test.for(['Loading config {', '{', '{"level":"info",', 'state: {\n  fps: 60,', '{"message":"cut'])(
  'a dump opens after the log line %j',
  (line) => {
    expect(replayedText(`${line}\n${samples.dump}`).events).toEqual(replayedText(samples.dump).events);
  },
);

test('a format of one GPU has no other', () => {
  const bytes = Buffer.from(samples.table);
  expect(openBytes(bytes, { gpu: 0 }).header.origin).toBe('lifetimes');
  expect(() => openBytes(bytes, { gpu: 1 })).toThrow(refusal(/no GPU 1: a lifetime table is read as one GPU/));
  expect([bytes, bytes].map(openBytes)).toHaveLength(2);
});
