import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RecordedHandles } from '../../../replay/import/layer/handle-table.js';
import { root } from '../../needs.js';
import { refusal, replayed } from '../support.js';

const tail = 4096;
const golden = (name) => gunzipSync(readFileSync(join(root, `traces/layer/${name}.vkl.gz`)));

/** Gives the tail of a file of one chunk these rows, with a checksum that fits. */
function withRows(file, rows) {
  const bytes = Buffer.from(file);
  bytes.set(rows, tail + 16);
  bytes.writeUInt32LE(rows.length, tail + 8);
  // A zlib stream ends in the Adler-32 of its contents.
  bytes.writeUInt32LE(deflateSync(rows).subarray(-4).readUInt32BE(), tail + 12);
  return bytes;
}

const rowsOf = (file) => Buffer.from(file.subarray(tail + 16, tail + 16 + file.readUInt32LE(tail + 8)));

/** Undefined for a file that is refused as it should be. */
function read(bytes) {
  try {
    return replayed(bytes);
  } catch (error) {
    expect(error).toEqual(refusal(/./));
    return undefined;
  }
}

test('a file that is cut or spoilt anywhere is refused, or says so, or has lost nothing', () => {
  for (const name of ['forms', 'flight']) {
    const file = golden(name);
    const whole = replayed(file).events.length;
    const changes = fc.tuple(fc.oneof(fc.nat(40), fc.nat(tail + 2000), fc.nat(file.length - 1)), fc.nat(8));
    const holds = fc.property(changes, ([at, bit]) => {
      const bytes = Buffer.from(bit === 8 ? file.subarray(0, at) : file);
      if (bit < 8) bytes[at] ^= 1 << bit;
      const result = read(bytes);
      return result === undefined || result.ending.damage !== undefined || result.events.length === whole;
    });
    fc.assert(holds, { seed: 1, numRuns: 60 });
  }
});

test('any rows with a right checksum give sound events, or a refusal', () => {
  const files = ['forms', 'sparse', 'planes', 'pretended', 'frames'].map(golden);
  const changes = fc.array(fc.tuple(fc.nat(2 ** 14), fc.oneof(fc.nat(40), fc.nat(255))), {
    minLength: 1,
    maxLength: 3,
  });
  const holds = fc.property(fc.constantFrom(...files.keys()), changes, (index, edits) => {
    const rows = rowsOf(files[index]);
    for (const [at, value] of edits) rows[at % rows.length] = value;
    read(withRows(files[index], rows));
  });
  fc.assert(holds, { seed: 1, numRuns: Number(process.env.RUNS ?? 500) });
});

test('a newer version is refused by name, and rows of a new kind are counted', () => {
  const file = golden('forms');
  const { events, notes } = replayed(withRows(file, Buffer.concat([rowsOf(file), Buffer.from([99, 1, 7])])));
  expect([events, notes]).toEqual([replayed(file).events, expect.stringContaining('skipped: 1 (kind 99)')]);
  file[8] = 2;
  expect(() => replayed(file)).toThrow(refusal(/version 2/));
});

test('a table of handles behaves as a map', () => {
  const handles = fc.oneof(
    fc.nat(60).map((n) => 2 ** 46 + 64 * n),
    fc.nat(20),
    fc.constantFrom('a', 'b', 'ab'),
  );
  const holds = fc.property(fc.array(fc.tuple(handles, fc.boolean()), { size: 'large' }), (steps) => {
    const [table, map] = [new RecordedHandles(), new Map()];
    for (const step of steps) {
      const [handle, adds] = step;
      if (adds) table.set(handle, step);
      else expect(table.take(handle)).toBe(map.get(handle));
      map.set(handle, adds ? step : undefined);
    }
    return [...map].every(([handle, step]) => table.get(handle) === step);
  });
  fc.assert(holds, { seed: 1, numRuns: 50 });
});
