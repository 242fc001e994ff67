import { expect, test } from 'vitest';
import { Encoder } from '../../../replay/trace/binary/columns/encoder.js';
import { describeRows } from '../../../replay/trace/binary/columns/schema.js';
import { findTail, Tail } from '../../../replay/trace/binary/tail.js';
import { eventRows } from '../../../replay/trace/declarations.js';
import { bytesSource } from '../../../replay/trace/io/byte-source.js';
import { simulatedDevice } from '../../../src/index.js';

function writtenTail() {
  const [tail, encoder] = [new Tail(), new Encoder(describeRows(eventRows))];
  encoder.row = tail.row;
  const write = (event) => encoder.write(event.type, event);
  return { tail, write, read: () => findTail(bytesSource(tail.bytes), 0) };
}

test('a row is not there until it is committed, and one that is too long never is', () => {
  const { tail, write, read } = writtenTail();
  write({ type: 'freed', allocation: 70000 });
  expect(read()).toMatchObject({ rowCount: 0, damage: undefined });
  expect(tail.commit()).toBe(true);
  write({ type: 'marked', label: 'x'.repeat(600) });
  expect(tail.commit()).toBe(false);
  expect(read()).toMatchObject({ rowCount: 1, damage: undefined });
});

test('a tail refuses a row while it still has room for the longest', () => {
  const { tail, write, read } = writtenTail();
  let rowCount = 0;
  for (; ; rowCount++) {
    write({ type: 'marked', label: `${rowCount}`.padEnd(250) });
    if (!tail.commit()) break;
  }
  expect(rowCount).toBeGreaterThan(250);
  expect(read()).toMatchObject({ rowCount, damage: undefined });
});

test("each of a device's calls is named whole, whatever was named before it", () => {
  const { tail, write, read } = writtenTail();
  write({ type: 'freed', allocation: 1 });
  tail.commit();
  const calls = [];
  for (let kind = simulatedDevice('intel-uhd'); kind !== Object.prototype; kind = Object.getPrototypeOf(kind)) {
    calls.push(...Object.getOwnPropertyNames(kind));
  }
  expect(calls).toContain('getDeviceBufferMemoryRequirements');
  for (const call of [...calls, undefined]) {
    tail.noteDriverCall(call);
    expect(read()).toMatchObject({ pendingDriverCall: call, rowCount: 1 });
  }
});
