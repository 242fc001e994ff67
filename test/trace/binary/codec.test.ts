import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Decoder } from '../../../replay/trace/binary/columns/decoder.js';
import { Encoder } from '../../../replay/trace/binary/columns/encoder.js';
import { checkSchema, describeRows } from '../../../replay/trace/binary/columns/schema.js';
import { besideFields, eventRows, partRows } from '../../../replay/trace/declarations.js';
import { eventFields } from '../../../src/events/events.js';
import { choice, list, optional, text, whole } from '../../../src/events/fields.js';
import { findEventProblem } from '../../../src/internal.js';
import { anyRow } from '../helpers.js';

function roundTrip(rows, written = eventRows, declared = written, classes = { Encoder, Decoder }) {
  const schema = describeRows(written);
  const encoder = new classes.Encoder(schema);
  for (const row of rows) encoder.write(row.type, row);
  const decoder = new classes.Decoder(schema, declared);
  return Array.from({ length: decoder.loadColumns(encoder.seal(rows.length)) }, () => decoder.read());
}

const anyEvents = fc.array(
  anyRow.map((row) => row.event),
  { maxLength: 60, size: 'max' },
);

test('any declared events come back from columns, and from rows', () => {
  const schema = describeRows(eventRows);
  fc.assert(
    fc.property(anyEvents, (events) => {
      expect(roundTrip(events)).toEqual(events);
      const [encoder, decoder] = [new Encoder(schema), new Decoder(schema, eventRows)];
      for (const event of events) {
        encoder.row.begin(0);
        encoder.write(event.type, event);
        if (encoder.row.length > 255) break;
        decoder.loadRows(new Uint8Array(encoder.row.bytes.buffer, 0, encoder.row.length));
        expect(decoder.read()).toEqual(event);
      }
    }),
    { numRuns: 60 },
  );
});

test('it gives the same bytes where generating code is forbidden', async () => {
  const edges = Array.from({ length: 53 }, (_, bits) => [2 ** bits, 0, 2 ** bits - 1, 2 ** bits + 16]).flat();
  const events = [
    ...fc.sample(anyRow, 300).map((row) => row.event),
    ...edges.map((value) => ({ type: 'resized', allocation: value, offset: value, size: 1 })),
  ];
  const bytesOf = (Class) => {
    const encoder = new Class(describeRows(eventRows));
    const rows = events.map((event) => {
      encoder.row.begin(0);
      encoder.write(event.type, event);
      return [encoder.row.length, encoder.row.check];
    });
    return { rows, columns: [...encoder.seal(events.length)] };
  };
  const generated = bytesOf(Encoder);
  // The built modules have generated their code already, so the source stands in for a fresh copy.
  const classes = {
    ...(await import('../../../replay/trace/binary/columns/encoder.ts')),
    ...(await import('../../../replay/trace/binary/columns/decoder.ts')),
  };
  const forbidden = vi.fn(
    class extends Error {
      constructor() {
        super();
        throw new EvalError('refused');
      }
    },
  );
  vi.stubGlobal('Function', forbidden);
  let decoded: unknown;
  try {
    decoded = roundTrip(events, eventRows, eventRows, classes);
  } finally {
    vi.unstubAllGlobals();
  }
  expect(forbidden).toHaveBeenCalledTimes(1);
  expect(decoded).toEqual(events);
  expect(bytesOf(classes.Encoder)).toEqual(generated);
});

test('the declarations fit the format, and no event uses a name that goes beside it', () => {
  for (const rows of [eventRows, partRows]) expect(() => checkSchema(describeRows(rows))).not.toThrow();
  const names = Object.values(eventFields).flatMap(Object.keys);
  for (const name of ['type', ...Object.keys(besideFields)]) expect(names).not.toContain(name);
});

test('dictionaries that fill up are emptied on both sides at the same moment', () => {
  const labels = Array.from({ length: 15000 }, (_, index) => `label ${index % 3 ? index : index % 50}`);
  labels.splice(9000, 0, 'x'.repeat(2 ** 22), 'label 0', 'new', 'label 0');
  const events = labels.map((label) => ({ type: 'marked', label }));
  expect(roundTrip(events).map((event) => event.label)).toEqual(labels);
});

test('a list that its owner reuses is written as it was each time', () => {
  const schema = describeRows(eventRows);
  const [encoder, decoder] = [new Encoder(schema), new Decoder(schema, eventRows)];
  const event = { ranges: [{ allocation: 1, offset: 0, size: 4 }] };
  encoder.write('flushed', event);
  event.ranges[0].size = 8;
  encoder.write('flushed', event);
  decoder.loadColumns(encoder.seal(2));
  expect([decoder.read(), decoder.read()].map(({ ranges }) => ranges[0].size)).toEqual([4, 8]);
});

test.each([-1, 0.5, Number.NaN, 2 ** 53, '1'])('a whole field refuses %s', (frame) => {
  expect(() => roundTrip([{ type: 'frame-began', frame }])).toThrow('the field frame cannot hold');
});

test('any bytes give a declared event or INVALID_FILE', () => {
  const schema = describeRows(eventFields);
  const anyBytes = fc.array(fc.oneof(fc.nat(5), fc.nat(255)), { minLength: 40, maxLength: 80 });
  let decoded = 0;
  for (const bytes of fc.sample(anyBytes, { numRuns: 1500, seed: 1 })) {
    const decoder = new Decoder(schema, eventFields);
    decoder.loadRows(Uint8Array.from(bytes));
    let event: unknown;
    try {
      event = decoder.read();
    } catch (error) {
      expect(error.code).toBe('INVALID_FILE');
      continue;
    }
    expect(findEventProblem(event)).toBeUndefined();
    decoded++;
  }
  expect(decoded).toBeGreaterThan(20);
});

describe('when the declarations change', () => {
  const before = { made: { id: whole, kind: choice(['a', 'b']) } };
  const after = {
    added: { items: list(whole) },
    made: { note: optional(text), kind: choice(['c', 'b', 'a']), id: whole },
  };
  const rows = [
    { type: 'made', id: 7, kind: 'a' },
    { type: 'made', id: 9, kind: 'b' },
  ];

  test('an old file opens after events, fields and choices are added and reordered', () => {
    expect(roundTrip(rows, before, after)).toEqual(rows);
  });

  test('a new file opens in an old release as long as it uses nothing new', () => {
    expect(roundTrip(rows, after, before)).toEqual(rows);
  });

  test.each([
    [{ type: 'added', items: [] }, '"added"'],
    [{ ...rows[0], note: 'x' }, '"made.note"'],
    [{ ...rows[0], kind: 'c' }, '"made.kind = c"'],
  ])('what an old release does not know is refused by name: %j', (row, name) => {
    expect(() => roundTrip([row], after, before)).toThrow(`does not know ${name}`);
  });

  test('a required field that the file lacks is named', () => {
    expect(() => roundTrip(rows, before, { made: { ...before.made, size: whole } })).toThrow('made.size is missing');
  });
});
