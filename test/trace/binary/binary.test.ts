import { randomBytes } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isBinaryTrace, readBinaryTrace } from '../../../replay/trace/binary/binary-reader.js';
import { ChunkKind, encodeChunk, readPayload } from '../../../replay/trace/binary/chunks.js';
import { traceOfEvents } from '../../../replay/trace/event-trace.js';
import { bytesSource, joinBytes } from '../../../replay/trace/io/byte-source.js';
import { portableCrc32 } from '../../../replay/trace/io/checksum.js';
import { compression, portableCompression } from '../../../replay/trace/io/compression.js';
import { useZlib } from '../../../replay/trace/io/node-zlib.js';
import { encodeTrace } from '../../../replay/trace/write.js';
import { Ledger } from '../../../src/reducers/ledger.js';
import {
  anyRow,
  chunksOf,
  churnEvents,
  flipped,
  header,
  openBinary,
  readRows,
  replayTo,
  traceOfRows,
} from '../helpers.js';

const encodeChurn = (count, live) => encodeTrace(traceOfEvents(header, () => churnEvents(count, live)));
const invalid = (message) => expect.objectContaining({ code: 'INVALID_FILE', message: expect.stringMatching(message) });

test('zlib and the portable code read what the other wrote', () => {
  const portable = encodeChurn(9000, 100);
  useZlib();
  const native = encodeChurn(9000, 100);
  expect(compression.inflate).not.toBe(portableCompression.inflate);
  const expected = replayTo(openBinary(portable));
  Object.assign(compression, portableCompression);
  expect(replayTo(openBinary(native))).toMatchObject({ count: 9000, hash: expected.hash });
  expect(portableCrc32(new TextEncoder().encode('123456789'))).toBe(0xcbf43926);
  useZlib();
});

test('a trace keeps its header, its ending and all that is beside its events', () => {
  const full = { ...header, optionsUnknown: true, snapshot: 'map', skippedEvents: 2 ** 40, notes: ['a note'] };
  const ending = { truncated: true, damage: 'byte 5', pendingDriverCall: 'mapMemory', notes: ['more'] };
  const rows = fc.sample(anyRow, 400);
  const trace = openBinary(encodeTrace(traceOfRows(rows, { header: full, ending })));
  expect(trace.header).toEqual(full);
  const read = readRows(trace);
  expect([read.rows, read.ending]).toEqual([rows, ending]);
});

test('it is told by its first bytes, and a newer version is refused by name', () => {
  const bytes = encodeChurn(5, 5);
  expect([bytes, new TextEncoder().encode('{"type":"trace"}'), new Uint8Array()].map(isBinaryTrace)).toEqual([
    true,
    false,
    false,
  ]);
  bytes.set([2, 0, 0xfd, 0xff], 8);
  expect(() => openBinary(bytes)).toThrow(invalid(/format version 2.*up to version 1/));
});

test('bytes after the end are noted', () => {
  const bytes = encodeChurn(5, 5);
  expect(replayTo(openBinary(joinBytes([bytes, bytes]))).ending.notes[0]).toContain(`from byte ${bytes.length}`);
});

describe('damage', () => {
  const bytes = encodeChurn(14000, 50);
  const chunks = chunksOf(bytes);
  // From here on, the starting state is whole.
  const started = chunks.find((chunk) => chunk.kind === ChunkKind.CheckpointDone).offset + 24;
  /** Every byte near the edge of a chunk, and a sample of the others. */
  const places = [...bytes.keys()].filter((index) => {
    return (
      index < 12 ||
      index % 997 === 0 ||
      chunks.some(({ offset, end }) => (index >= offset && index < offset + 26) || (index < end && index >= end - 5))
    );
  });
  const eventsBefore = (index) => chunks.find((chunk) => index < chunk.end).events;
  const count = (trace) => {
    const reader = trace.read();
    let events = 0;
    while (reader.next()) events++;
    return { events, ending: reader.ending };
  };

  test('a file cut at any byte opens up to its last whole chunk, and says that it is truncated', () => {
    expect(chunks.filter((chunk) => chunk.kind === ChunkKind.Events).length).toBeGreaterThan(2);
    for (const length of places.filter((index) => index > 0)) {
      const read = () => count(openBinary(bytes.subarray(0, length)));
      if (length < started) expect(read).toThrow(invalid(`truncated.*ends at byte ${length}`));
      else expect(read()).toMatchObject({ events: eventsBefore(length), ending: { truncated: true } });
    }
  });

  test('a flipped bit is reported with its very byte, and what precedes it opens', () => {
    for (const index of places) {
      const read = () => count(openBinary(flipped(bytes, index)));
      const named = new RegExp(`byte ${index}[ ,]`);
      if (index < started) expect(read).toThrow(invalid(named));
      else {
        const ending = { truncated: true, damaged: true, damage: expect.stringMatching(named) };
        expect(read()).toEqual({ events: eventsBefore(index), ending });
      }
    }
  });

  test('a chunk that is missing or repeated is found', () => {
    const { offset, end } = chunks.filter((chunk) => chunk.kind === ChunkKind.Events)[1];
    for (const [upTo, from] of [
      [offset, end],
      [end, offset],
    ]) {
      const { ending } = count(openBinary(joinBytes([bytes.subarray(0, upTo), bytes.subarray(from)])));
      expect(ending.damage).toContain(`byte ${upTo} is out of place`);
    }
  });

  test('any change under a checksum that is made to fit gives a trace or a clear error', () => {
    const small = encodeChurn(60, 20);
    const parts = chunksOf(small);
    const change = fc.tuple(fc.nat(), fc.nat(255));
    let refused = 0;
    fc.assert(
      fc.property(fc.constantFrom(...parts), fc.array(change, { minLength: 1, maxLength: 3 }), (chunk, changes) => {
        const payload = Uint8Array.from(readPayload(bytesSource(small), chunk));
        for (const [index, byte] of changes) payload[index % payload.length] = byte;
        const forged = encodeChunk(chunk.kind, chunk.events, payload);
        try {
          replayTo(openBinary(joinBytes([small.subarray(0, chunk.offset), forged, small.subarray(chunk.end)])), 1000);
        } catch (error) {
          if (error.code !== 'INVALID_FILE' && error.code !== 'INVALID_EVENT') throw error;
          refused++;
        }
      }),
      { numRuns: 250 },
    );
    expect(refused).toBeGreaterThan(60);
  });

  test.for([1, 63, 64, 100])('reading ahead gives every event before one that cannot be read, number %i', (number) => {
    const rows = Array.from({ length: 130 }, (_, frame) => ({
      event: { type: 'frame-began', frame },
      time: frame >> 1,
    }));
    rows[number - 1].event = { type: 'marked' };
    const reader = openBinary(encodeTrace(traceOfRows(rows))).read();
    for (const { event, time } of rows.slice(0, number - 1))
      expect([reader.next(), reader.time]).toEqual([event, time]);
    expect(() => reader.next()).toThrow(invalid(`Event ${number}, .*marked.label is missing`));
  });

  test('the portable inflater stops at the stated size', () => {
    for (const bytes of [new Uint8Array(2 ** 22), randomBytes(200_000).map((byte) => byte & 15)]) {
      const deflated = deflateRawSync(bytes);
      expect(Buffer.compare(portableCompression.inflate(deflated, bytes.length), bytes)).toBe(0);
      for (const size of [1000, bytes.length - 1]) {
        expect(() => portableCompression.inflate(deflated, size)).toThrow('too long');
      }
    }
  });
});

describe('seeking', () => {
  const total = 263_000;
  const bytes = encodeChurn(total, 500);
  const chunks = chunksOf(bytes);
  const [, second, third] = chunks.filter((chunk) => chunk.kind === ChunkKind.Segment);
  const hashes = new Map([1, second.events - 1, second.events, third.events + 77, total].map((at) => [at, '']));
  const ledger = Ledger.create(header.setup);
  let applied = 0;
  for (const event of churnEvents(total, 500)) {
    ledger.apply(event);
    if (hashes.has(++applied)) hashes.set(applied, ledger.hash());
  }

  test.each([
    ['a closed file', bytes],
    ['a file that was never closed', bytes.subarray(0, chunks.at(-1).offset)],
  ])('%s is read from the last checkpoint that is not past the event', (_, file) => {
    const trace = openBinary(file);
    const results = [...hashes.keys()].map((at) => replayTo(trace, at));
    expect(results.map(({ hash }) => hash)).toEqual([...hashes.values()]);
    expect(results.map(({ start }) => start)).toEqual([0, 0, second.events, third.events, third.events]);
  });

  test('the index spares a closed file every chunk before the checkpoint', () => {
    const offsets = [];
    const source = bytesSource(bytes);
    const trace = readBinaryTrace({
      ...source,
      read: (offset, length) => offsets.push(offset) && source.read(offset, length),
    });
    offsets.length = 0;
    replayTo(trace, total);
    expect(Math.min(...offsets)).toBe(third.offset);
  });

  test('a damaged checkpoint gives way to the one before it', () => {
    const reader = openBinary(flipped(bytes, third.end + 30)).read(total);
    expect(reader.start).toBe(second.events);
  });
});
