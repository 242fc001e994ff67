// Every test that uses givenAllocator or givenBlock also verifies its own trace. These are about traces that do not.
import { expect, test } from 'vitest';
import { verifyTrace } from '../../replay/player/verify.js';
import { recordToBytes } from '../../replay/record/memory-recording.js';
import { readBinaryTrace } from '../../replay/trace/binary/binary-reader.js';
import { traceOfEvents } from '../../replay/trace/event-trace.js';
import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { buf, givenAllocator, runPasses, seeded, sparsePool, times, vertices } from '../given.js';

function givenRecording() {
  const { allocator, events, trace } = givenAllocator();
  times(3, () => allocator.createBuffer(vertices(100)));
  runPasses(allocator, { pool: sparsePool(allocator).pool });
  const { header } = trace();
  /** Verifies the trace with its last event of a type changed, or with null left out. */
  const tampered = (type, change, headerChange = {}, options = {}) => {
    const index = events.findLastIndex((event) => event.type === type);
    const changed = events.toSpliced(index, 1, ...(change ? [{ ...events[index], ...change }] : []));
    return { number: index + 1, ...verifyTrace(traceOfEvents({ ...header, ...headerChange }, changed), options) };
  };
  return { events, header, tampered };
}

test.for([
  ['allocated', { offset: 3584 }, ['offset']],
  ['block-allocated', { size: 8192 }, ['size']],
  ['move-planned', { offset: 3072 }, ['offset']],
  ['defragmentation-ended', { bytesMoved: 1 }, ['bytesMoved']],
  ['block-freed', null, ['type']],
])('a tampered %s is named, with the fields that differ', ([type, change, fields]) => {
  const { number, ...verification } = givenRecording().tampered(type, change);
  expect(verification).toMatchObject({
    outcome: 'diverged',
    events: number - 1,
    divergence: { event: number, decided: { type }, fields },
  });
});

test('a free of what is not live is a difference, not a crash', () => {
  const { number, divergence } = givenRecording().tampered('freed', { allocation: 999 });
  expect(divergence).toMatchObject({ event: number, decided: { type: 'call-failed', code: 'INVALID_HANDLE' } });
});

test('a difference under another policy version is not called a bug, and a foreign trace is not judged', () => {
  const { tampered, header } = givenRecording();
  const policy = header.policy + 1;
  expect(tampered('allocated', { offset: 3584 }, { policy }).outcome).toBe('other-policy');
  expect(tampered('allocated', {}, { policy }).outcome).toBe('verified');
  expect(tampered('allocated', {}, { setup: { ...header.setup, foreign: true } }).outcome).toBe('foreign');
});

test('until stops before a later difference', () => {
  expect(givenRecording().tampered('move-planned', { offset: 3072 }, {}, { until: 3 })).toMatchObject({
    outcome: 'verified',
    events: 3,
  });
});

test('a trace that is cut anywhere verifies as far as it goes', () => {
  const { events, header } = givenRecording();
  const outcomes = events.map((_, length) => verifyTrace(traceOfEvents(header, events.slice(0, length))).outcome);
  expect(new Set(outcomes)).toEqual(new Set(['verified']));
});

test('a recording that begins among holes and in the middle of a pass verifies', () => {
  const { allocator, events } = givenAllocator();
  const random = seeded(9);
  const live = times(60, () => allocator.allocateMemory(buf(64 * (1 + random(4)))));
  const churn = () => {
    allocator.freeMemory(live.splice(random(live.length), 1)[0]);
    if (random(3) > 0) live.push(allocator.allocateMemory(buf(64 * (1 + random(4)))));
  };
  times(40, churn);
  let started: { recording: ReturnType<typeof recordToBytes>; after: number } | undefined;
  runPasses(allocator, { pool: sparsePool(allocator, { mapped: true }).pool, maxAllocationsPerPass: 1 }, () => {
    started ??= { recording: recordToBytes(allocator), after: events.length };
  });
  times(40, churn);
  const verification = verifyTrace(readBinaryTrace(bytesSource(started.recording.close())));
  expect(verification).toEqual({ outcome: 'verified', events: events.length - started.after });
});
