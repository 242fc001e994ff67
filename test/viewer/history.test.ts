import { from } from 'rxjs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { walkTrace } from '../../replay/analysis/walk.js';
import { openBytes } from '../../replay/import/open.js';
import { encodeUpdates } from '../../replay/live/encode.js';
import { ChunkStore, stowInMemory } from '../../replay/viewer/model/history/chunk-store.js';
import { EventLog, pageEvents } from '../../replay/viewer/model/history/event-log.js';
import { States } from '../../replay/viewer/model/history/states.js';
import { Ledger } from '../../src/internal.js';
import { everything, newSession, open } from './open.js';
import { churn } from './scenes.js';

const bytes = churn(24_000, 40);

test('chunks of any size come back, in any order, from where they were put away', () => {
  const store = new ChunkStore(stowInMemory);
  const chunks = [3_000_000, 700_000, 0, 2_400_000, 5].map((length, index) => Buffer.alloc(length, `chunk ${index}`));
  expect(chunks.map((chunk) => store.add(chunk))).toEqual([0, 1, 2, 3, 4]);
  const order = [4, 0, 3, 1, 2, 0];
  expect(order.map((index) => store.get(index)).every((got, at) => chunks[order[at]].equals(got))).toBe(true);
});

test('checkpoints are thinned to their limit, and every moment still has its state', () => {
  const [log, hashes] = [new EventLog(new ChunkStore(stowInMemory)), new Map()];
  let states: States;
  const onStart = ({ ledger }) => {
    states = new States(log, ledger, stowInMemory, 16_000);
  };
  const onEvent = (event, { ledger, events }) => {
    log.add(event, undefined, undefined, 0);
    if (events % 97 === 0) states.offer(ledger);
    if (events % 1013 === 0) hashes.set(events, ledger.hash());
  };
  walkTrace(openBytes(bytes), { onStart, onEvent });
  log.seal();
  expect(states.bytes).toBeLessThanOrEqual(16_000);
  expect(states.moments.length).toBeGreaterThan(2);
  for (const [at, hash] of [...hashes, ...[...hashes].reverse()]) expect(states.seek(at).hash()).toBe(hash);
});

/** The trace as the server sends it, in pieces of these many events, round and round. */
function piecesOf(lengths, run = 1) {
  const trace = openBytes(bytes);
  const reader = trace.read();
  const updates = [{ header: trace.header, start: { state: reader.ledger.state }, events: [], at: 0 }];
  for (let event = reader.next(), at = 1; event; event = reader.next(), at++) {
    if (updates.at(-1).events.length >= lengths[updates.length % lengths.length]) updates.push({ events: [] });
    Object.assign(updates.at(-1), { at }).events.push({ event, time: reader.time });
  }
  updates.at(-1).ending = reader.ending;
  const pieces = [];
  from(updates)
    .pipe(encodeUpdates())
    .subscribe(({ bytes: piece, isEnd }) =>
      pieces.push([piece, { run, events: updates[pieces.length].at, ended: isEnd }]),
    );
  return pieces;
}

test('a trace that comes in pieces shows the same at each step as the whole does', () => {
  const [whole, session] = [open(bytes), newSession()];
  let overview: unknown;
  for (const [piece, status] of piecesOf([1, pageEvents - 1, 1500, 3, 2 * pageEvents])) {
    overview = session.extend(piece, status);
    expect(overview).toMatchObject({ events: status.events, ending: status.ended ? { truncated: false } : undefined });
    for (const at of [status.events, status.events >> 1]) {
      expect(session.moment(at, 'name', everything)).toEqual(whole.session.moment(at, 'name', everything));
    }
  }
  expect(overview).toEqual(whole.overview);
  expect(session.stretch(0, 30_000, 500, true)).toEqual(whole.session.stretch(0, 30_000, 500, true));
  expect(session.find('peak')).toBe(whole.overview.summary.peakEvent);
  const [first] = piecesOf([10], 2);
  expect(session.extend(...first).events).toBe(10);
  expect(session.moment(9999, 'kind', everything).at).toBe(10);
});

test('an update applies only its own events, however long the history', () => {
  const session = newSession();
  const pieces = piecesOf([500]);
  const apply = vi.spyOn(Ledger.prototype, 'apply');
  onTestFinished(() => apply.mockRestore());
  const counts = pieces.slice(0, -1).map(([piece, status]) => {
    apply.mockClear();
    session.extend(piece, status);
    session.moment(status.events, 'holder', everything, true);
    session.stretch(0, status.events, 800, true);
    return apply.mock.calls.length;
  });
  // Once to read them, and once to show the present.
  expect(new Set(counts)).toEqual(new Set([1000]));
});
