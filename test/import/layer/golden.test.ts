// These files were written by a released layer. They, and what is pinned of them, must never change.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { CommonRow } from '../../../replay/import/layer/common.js';
import { RowKind } from '../../../replay/import/layer/kinds.js';
import { RowFile, RowReader } from '../../../replay/import/layer/rows.js';
import { bytesSource } from '../../../replay/trace/io/byte-source.js';
import { root } from '../../needs.js';
import { replayed } from '../support.js';

const folder = join(root, 'traces/layer');
const names = readdirSync(folder).filter((name) => name.endsWith('.vkl.gz'));

const withSortedKeys = (_, value) =>
  value?.constructor === Object
    ? Object.fromEntries(Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1)))
    : value;

function factsOf(name) {
  const bytes = readFileSync(join(folder, name));
  const digest = createHash('sha256');
  const { events, figures, ledger, ending, header } = replayed(bytes, ({ time, stack }, event) =>
    digest.update(JSON.stringify([event, time, stack], withSortedKeys)),
  );
  return {
    fileSha256: createHash('sha256').update(bytes).digest('hex'),
    gpu: header.setup.device.name,
    midRun: header.midRun,
    events: events.length,
    eventsSha256: digest.digest('hex'),
    ...figures,
    stateHash: ledger.hash(),
    truncated: ending.truncated,
    signal: ending.signal,
  };
}

test('each file opens whole, to the pinned figures', () => {
  const pinned = JSON.parse(readFileSync(join(folder, 'pinned.json'), 'utf8'));
  expect(Object.fromEntries(names.map((name) => [name, factsOf(name)]))).toEqual(pinned);
});

test('they hold every kind of row', () => {
  const kinds = new Set();
  for (const name of names) {
    const reader = new RowReader(new RowFile(bytesSource(gunzipSync(readFileSync(join(folder, name))))));
    while (reader.next()) kinds.add(reader.kind);
  }
  expect(kinds).toEqual(new Set([...Object.values(CommonRow), ...Object.values(RowKind)]));
});
