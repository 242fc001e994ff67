import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { constants, deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ChunkKind, encodeChunk } from '../../replay/trace/binary/chunks.js';
import { Encoder } from '../../replay/trace/binary/columns/encoder.js';
import { describeRows } from '../../replay/trace/binary/columns/schema.js';
import { unpack } from '../../replay/trace/binary/message-pack.js';
import { pack } from '../../replay/trace/binary/pack.js';
import { eventRows } from '../../replay/trace/declarations.js';
import { traceOfEvents } from '../../replay/trace/event-trace.js';
import { joinBytes, viewOf } from '../../replay/trace/io/byte-source.js';
import { checksum } from '../../replay/trace/io/checksum.js';
import { limits } from '../../replay/trace/limits.js';
import { encodeTrace } from '../../replay/trace/write.js';
import { chunksOf, header, scratchFolder } from './helpers.js';

const empty = encodeTrace(traceOfEvents(header, []));
const chunks = chunksOf(empty);
const withChunk = (index, chunk) => joinBytes([empty.subarray(0, chunks.at(index).offset), chunk]);
const withEvents = (payload) => withChunk(-1, encodeChunk(ChunkKind.Events, 0, payload));

/** A chunk whose head says what it likes, under a checksum that holds. */
function withHead(payload, storedLength, length) {
  const chunk = encodeChunk(ChunkKind.Events, 0, payload);
  chunk[1] = 1;
  viewOf(chunk).setUint32(4, storedLength, true);
  viewOf(chunk).setUint32(8, length, true);
  viewOf(chunk).setUint32(20, checksum.crc32(chunk.subarray(0, 20)), true);
  return withChunk(-1, chunk);
}

function withHugeList() {
  const encoder = new Encoder(describeRows(eventRows));
  encoder.write('flushed', { ranges: [] });
  const [count, numbers, [heads]] = unpack(encoder.seal(1));
  return withEvents(pack([count, numbers, [Uint8Array.from(heads), Uint8Array.of(0xfe, 0xff, 0xff, 0xff, 0x7f)]]));
}

function hostileFiles() {
  const megabyte = deflateRawSync(new Uint8Array(2 ** 20), { finishFlush: constants.Z_FULL_FLUSH });
  const gigabytes = joinBytes([...Array(4096).fill(megabyte), Uint8Array.of(3, 0)]);
  const row = { name: 'x', coding: 'record', columns: [] };
  const columns = pack({ header, events: Array(limits.columns + 1).fill(row), parts: [row] });
  const crowd = pack({ allocations: limits.liveAllocations + 1 });
  return {
    'chunk.vkl': [withHead(Uint8Array.of(0), 2 ** 31, 1), 'has 2147483648 bytes; the limit is 16777216'],
    'inflated.vkl': [withHead(gigabytes, gigabytes.length, 2 ** 32 - 1), 'decompresses to 4294967295 bytes; the limit'],
    'lying.vkl': [withHead(gigabytes, gigabytes.length, limits.inflatedBytes), 'does not decompress to the 16777216'],
    'nested.vkl': [withEvents(new Uint8Array(2 ** 20).fill(0x91)), 'nests deeper than the limit of 32'],
    'array.vkl': [withEvents(Uint8Array.of(0xdd, 0x01, 0xff, 0xff, 0xff)), 'more than the limit of 1048576 items'],
    'extension.vkl': [withEvents(Uint8Array.of(0xd4, 0x72, 0x40)), 'MessagePack extension'],
    'list.vkl': [withHugeList(), 'more than the limit of 1048576 items'],
    'columns.vkl': [withChunk(0, encodeChunk(ChunkKind.Header, 0, columns)), 'the limit of 4096 columns'],
    'live.vkl': [withChunk(1, encodeChunk(ChunkKind.Segment, 0, crowd)), '16777217 live allocations; the limit'],
    'long.jsonl': [
      `{"type":"marked","label":"${'x'.repeat(limits.lineLength)}"}`,
      'Line 1: it is longer than the limit',
    ],
    'nested.jsonl': [`{"type":${'['.repeat(2 ** 20)}`, 'Line 1: it nests deeper than the limit of 32'],
    'items.jsonl': [`{"type":[${'{},'.repeat(2 ** 22)}0]}`, 'Line 1: it holds more than the limit of 1048576 items'],
  };
}

test('a file past a limit is refused by name, in little memory', () => {
  const folder = scratchFolder();
  const files = Object.entries(hostileFiles());
  for (const [name, [contents]] of files) writeFileSync(join(folder, name), contents);
  const program = join(import.meta.dirname, 'programs/open-capped.mjs');
  const output = execFileSync(process.execPath, [
    '--max-old-space-size=64',
    program,
    ...files.map(([name]) => join(folder, name)),
  ]);
  const { portable, native, peakMiB } = JSON.parse(output);
  const expected = files.map(([, [, message]]) => expect.stringMatching(`^INVALID_FILE: .*${message}`));
  expect(portable).toEqual(expected);
  expect(native).toEqual(expected);
  // The heap's cap does not cover typed arrays. Obeying any of these files would take gigabytes.
  expect(peakMiB).toBeLessThan(400);
});
