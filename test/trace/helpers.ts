import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished } from 'vitest';
import { runRequests } from '../../replay/player/run-requests.js';
import { verifyTrace } from '../../replay/player/verify.js';
import { readBinaryTrace } from '../../replay/trace/binary/binary-reader.js';
import { readChunk } from '../../replay/trace/binary/chunks.js';
import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { fileSource } from '../../replay/trace/io/file-source.js';
import { readTextTrace } from '../../replay/trace/text/text-reader.js';
import { deviceProfiles } from '../../src/device/profiles.js';
import { eventFields } from '../../src/events/events.js';
import { createAllocator, hashState, simulatedDevice } from '../../src/index.js';
import { Ledger } from '../../src/reducers/ledger.js';
import { seededWork } from '../record/programs/work.mjs';

export const header = { origin: 'vkledger', setup: { device: deviceProfiles['amd-steamdeck'] }, policy: 1 };

export const openBinary = (bytes) => readBinaryTrace(bytesSource(bytes));
export const openLines = (lines) => readTextTrace(() => lines[Symbol.iterator](), runRequests);
export const linesOf = (bytes) => new TextDecoder().decode(bytes).split('\n');

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-trace-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function openFile(path) {
  const trace = readBinaryTrace(fileSource(path));
  onTestFinished(() => trace.close());
  return trace;
}

/** An allocator, a way to keep it busy, and a path for its trace. */
export function workbench(liveCount = 300) {
  const allocator = createAllocator({ device: simulatedDevice('amd-steamdeck') });
  const step = seededWork(allocator, 1, liveCount);
  const work = (calls) => {
    for (let call = 0; call < calls; call++) step();
  };
  return { allocator, work, hash: () => hashState(allocator.state), path: join(scratchFolder(), 'run.vkl') };
}

export function expectVerified(trace) {
  expect(verifyTrace(trace)).toMatchObject({ outcome: 'verified' });
}

/** Every event with what goes beside it, without applying any. */
export function readRows(trace) {
  const reader = trace.read();
  const rows = [];
  for (let event = reader.next(); event; event = reader.next()) {
    rows.push({ event, time: reader.time, position: reader.position, site: reader.site });
  }
  return { rows, events: rows.map((row) => row.event), ending: reader.ending };
}

/** Replays up to `at` events, from the checkpoint that the trace offers. */
export function replayTo(trace, at?) {
  const reader = trace.read(at);
  let count = reader.start;
  for (; count !== at; count++) {
    const event = reader.next();
    if (event === undefined) break;
    reader.ledger.apply(event);
  }
  return { count, start: reader.start, hash: reader.ledger.hash(), ledger: reader.ledger, ending: reader.ending };
}

export function traceOfRows(rows, { ending = { truncated: false }, ledger = undefined, ...rest } = {}) {
  const read = () => {
    let index = 0;
    const reader = { ledger: ledger?.copy() ?? Ledger.create(header.setup), start: 0, progress: 0, ending };
    reader.startSites = rest.startSites;
    reader.next = () =>
      Object.assign(reader, { time: undefined, site: undefined }, rows[index]) && rows[index++]?.event;
    return reader;
  };
  return { header: rest.header ?? header, read, close() {} };
}

/** Valid events that keep `live` allocations in one block, each slot freed and filled in turn. */
export function* churnEvents(count, live) {
  yield { type: 'block-allocated', block: 1, memoryType: 0, size: 2 ** 28 };
  const options = Object.freeze({});
  for (let made = 0, left = count - 1; left > 0; made++, left--) {
    if (made >= live) {
      yield { type: 'freed', allocation: made - live + 1 };
      if (--left === 0) return;
    }
    const [allocation, size, offset] = [made + 1, 16 * (1 + ((made * 7919) % 61)), (made % live) * 1024];
    const after = made % live === 0 ? 0 : made;
    const call = 'allocateMemory';
    yield {
      type: 'allocated',
      allocation,
      call,
      size,
      alignment: 16,
      kind: 'buffer',
      options,
      block: 1,
      offset,
      after,
    };
  }
}

export function chunksOf(bytes) {
  const chunks = [];
  for (let offset = 12; offset < bytes.length; offset = chunks.at(-1).end) {
    chunks.push(readChunk(bytesSource(bytes), offset));
  }
  return chunks;
}

export function flipped(bytes, index, bit = index % 8) {
  const copy = Uint8Array.from(bytes);
  copy[index] ^= 1 << bit;
  return copy;
}

const anyWhole = fc.oneof(
  fc.nat(40),
  fc.maxSafeNat(),
  fc.tuple(fc.nat(4095), fc.nat(41)).map(([value, shift]) => value * 2 ** shift),
  fc.constantFrom(2 ** 28 - 1, 2 ** 28, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 53 - 1),
);
const anyText = fc.oneof(
  fc.constantFrom('', 'same', '\ud800', 'a\nb\u2028\u009b', '"}null{', '__proto__'),
  fc.string({ unit: 'binary' }),
);

function anyValue(field) {
  const present = {
    whole: () => anyWhole,
    real: () => fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0),
    flag: () => fc.boolean(),
    text: () => anyText,
    choice: () => fc.constantFrom(...field.choices),
    list: () => fc.array(anyValue(field.item), { maxLength: 4 }),
    record: () => anyRecord(field.fields),
  }[field.kind]();
  return field.optional ? fc.option(present, { nil: undefined, freq: 2 }) : present;
}

function anyRecord(fields, more = {}) {
  const members = Object.entries(fields).map(([key, field]) => [key, anyValue(field)]);
  return fc.record({ ...more, ...Object.fromEntries(members) }, { noNullPrototype: true });
}

/** Any event that matches its declaration, whether or not a state could take it, with anything beside it. */
export const anyRow = fc.record(
  {
    event: fc.oneof(
      ...Object.entries(eventFields).map(([type, fields]) => anyRecord(fields, { type: fc.constant(type) })),
    ),
    time: fc.option(anyWhole, { nil: undefined, freq: 2 }),
    position: fc.option(anyWhole, { nil: undefined, freq: 2 }),
    site: fc.option(anyText, { nil: undefined, freq: 2 }),
  },
  { noNullPrototype: true },
);
