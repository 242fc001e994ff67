import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { textTrace } from '../../../replay/import/own-forms.js';
import { traceOfEvents } from '../../../replay/trace/event-trace.js';
import { saveTrace } from '../../../replay/trace/io/save.js';
import { encodeTrace } from '../../../replay/trace/write.js';
import {
  anyRow,
  churnEvents,
  header,
  linesOf,
  openBinary,
  openFile,
  openLines,
  readRows,
  replayTo,
  scratchFolder,
  traceOfRows,
} from '../helpers.js';

const toText = (trace, options = {}) => linesOf(encodeTrace(trace, { format: 'text', ...options }));
const request = '{"type":"allocated","size":10}';
const placed = ['{"type":"trace","origin":"vma"}', '{"type":"block-allocated","block":1,"memoryType":0,"size":4096}'];

describe('converting', () => {
  const ledger = replayTo(traceOfEvents(header, churnEvents(3000, 1500))).ledger;
  ledger.apply({ type: 'named', allocation: 2000, name: 'secret mesh' });
  ledger.apply({ type: 'pool-created', pool: 1, description: { memoryTypeIndex: 0, name: 'secret pool' } });
  const startSites = new Map([
    [2000, 'secret.js:1'],
    [2001, 'secret.js:2'],
    [2002, 'secret.js:1'],
  ]);

  test('goes both ways without loss', () => {
    const rows = fc.sample(anyRow, 400);
    const ending = { truncated: true, damage: 'byte 9', pendingDriverCall: 'createImage', notes: ['n'] };
    const full = { ...header, skippedEvents: 3002, estimatedSizes: true, notes: ['note'] };
    const lines = toText(traceOfRows(rows, { header: full, ending, ledger, startSites }));
    const back = openBinary(encodeTrace(openLines(lines)));
    expect(back.header).toEqual(full);
    const read = readRows(back);
    expect([read.rows, read.ending]).toEqual([rows, ending]);
    expect(back.read().ledger.hash()).toBe(ledger.hash());
    expect(back.read().startSites).toEqual(startSites);
    expect(toText(back)).toEqual(lines);
    expect(lines.join('')).not.toMatch(/[\u2028\u009b]/);
  });

  test('strip leaves no text of the program, and the same layout', () => {
    const events = [
      { type: 'marked', label: 'secret level' },
      { type: 'named', allocation: 2001, name: 'secret name' },
      { type: 'pool-created', pool: 2, description: { memoryTypeIndex: 1, name: 'secret too' } },
      { type: 'call-failed', call: 'freeMemory', code: 'INVALID_HANDLE', message: 'secret was freed' },
    ];
    const rows = events.map((event) => ({ event, time: 5, site: 'secret.js:3' }));
    const ending = { truncated: true, damage: 'secret line', notes: ['secret'] };
    const trace = traceOfRows(rows, { header: { ...header, notes: ['secret'] }, ending, ledger, startSites });
    const stripped = openBinary(encodeTrace(trace, { strip: true }));
    expect(toText(trace).join()).toContain('secret');
    expect(toText(stripped).join()).not.toContain('secret');
    expect(readRows(stripped).rows[3]).toEqual({ event: { ...events[3], message: '' }, time: 5 });
    const layout = (each) => each.allocationsIn(1).map(({ id, offset, size }) => [id, offset, size]);
    expect(layout(replayTo(stripped).ledger)).toEqual(layout(ledger));
  });

  test('saveTrace picks the form by name, can replace its own input, and keeps the old file if it fails', () => {
    const folder = scratchFolder();
    const [binary, text] = [join(folder, 'a.vkl'), join(folder, 'a.jsonl')];
    const trace = traceOfEvents(header, [...churnEvents(50, 10)]);
    expect(saveTrace(trace, binary)).toEqual({ events: 50, ending: { truncated: false } });
    saveTrace(openFile(binary), binary);
    saveTrace(openFile(binary), text);
    expect(replayTo(openLines(linesOf(readFileSync(text)))).hash).toBe(replayTo(trace).hash);

    writeFileSync(text, 'old');
    expect(() => saveTrace(traceOfEvents(header, [{ type: 'freed' }]), text)).toThrow(
      'Event 1: freed.allocation is missing',
    );
    expect([readFileSync(text, 'utf8'), readdirSync(folder)]).toEqual(['old', ['a.jsonl', 'a.vkl']]);
    expect(() => saveTrace(trace, binary, { format: 'xml' })).toThrow("options.format must be one of 'binary', 'text'");
  });

  test('an iterator of events cannot be read twice in silence', () => {
    const trace = traceOfEvents(header, churnEvents(5, 5));
    trace.read();
    expect(() => trace.read()).toThrow('has been read');
  });
});

describe('written by hand', () => {
  test('requests alone are run through the allocator, with defaults for what is left out', () => {
    const trace = openLines([
      'starting up',
      '# a comment',
      '{"type":"allocated","allocation":70,"size":100,"name":null,"site":"a.c:1"}',
      '',
      '{"type":"allocated","buffer":{"size":512,"usage":128}}',
      '{"type":"frame-began"}',
      '{"type":"freed","allocation":70}',
    ]);
    expect(trace.header.origin).toBe('requests');
    expect(trace.header.notes.join()).toMatch(/1 lines of other text.*amd-rx6800xt is assumed/);
    const { ledger, ending } = replayTo(trace);
    expect([ledger.totals().allocationCount, ledger.frame, ending.truncated]).toEqual([1, 1, false]);
    expect(readRows(trace).rows.filter(({ event }) => event.type === 'allocated')).toMatchObject([
      { event: { call: 'allocateMemory', kind: 'unknown', size: 100, alignment: 1 }, position: 3, site: 'a.c:1' },
      { event: { call: 'createBuffer', kind: 'buffer', size: 512 }, position: 5 },
    ]);
    expect(replayTo(openLines(toText(trace))).hash).toBe(ledger.hash());
  });

  test('a header can name a device or a virtual block', () => {
    expect(openLines(['{"type":"trace","device":"amd-steamdeck"}', request]).header.setup.device).toEqual(
      header.setup.device,
    );
    const { ledger } = replayTo(openLines(['{"type":"trace","virtual":{"size":64}}', request]));
    expect(ledger.totals()).toMatchObject({ blockBytes: 64, allocationBytes: 10 });
  });

  test('foreign placements stand as they are', () => {
    const trace = openLines([...placed, '{"type":"allocated","size":10,"alignment":16,"block":1,"offset":3}']);
    expect(replayTo(trace).ledger.allocation(1)).toMatchObject({ offset: 3, size: 10 });
  });

  test.each([
    [[], { truncated: false }],
    [['{"type":"marked","label":"a}'], { truncated: true, damage: 'line 3 is cut off' }],
    [['{"type":"allocated","options":{}', ''], { truncated: true, damage: 'line 3 is cut off' }],
    [['\0\0\0'], { truncated: true, damage: 'line 3 is cut off' }],
    [['{"type":"driver-call","call":"mapMemory"}'], { truncated: true, pendingDriverCall: 'mapMemory' }],
    [['{"type":"driver-call","call":"mapMemory"}', '{"type":"frame-began"}'], { truncated: false }],
  ])('the ending after %j', (lines, ending) => {
    expect(replayTo(openLines([...placed, ...lines])).ending).toEqual(ending);
  });

  test('our own text without its end line is truncated', () => {
    const lines = toText(traceOfEvents(header, churnEvents(5, 5)));
    expect([lines, lines.slice(0, -2)].map((each) => replayTo(openLines(each)).ending.truncated)).toEqual([
      false,
      true,
    ]);
  });

  test.each([
    [['{"type":"trace","version":2,"novelty":1}'], 'Line 1: This trace has format version 2'],
    [['{"type":"trace","device":"voodoo"}'], 'Line 1: "voodoo" is no device'],
    [['{"type":"trace","devise":"x"}'], 'Line 1: trace has no field "devise"'],
    [[...placed, '{"type":"alloc"}'], 'Line 3: "alloc" is no type of event'],
    [[...placed, '{"type":"constructor"}'], 'Line 3: "constructor" is no type of event'],
    [[...placed, '{"size":1}'], 'Line 3: it has no "type"'],
    [[...placed, '{"type":"freed","allocation":"1"}'], 'Line 3: freed.allocation must be a whole number'],
    [[...placed, '{"type":"freed","allocation":1,"__proto__":{}}'], 'Line 3: freed has no field "__proto__"'],
    [[...placed, '{"type":"frame-began","time":1.5}'], 'Line 3: frame-began.time must be a whole number'],
    [[...placed, '{"type":"allocated","size":1}'], 'Line 3: allocated.block is missing'],
    [[...placed, '{"type":"frame-began",}'], 'Line 3: it is not valid JSON'],
    [[...placed, '{"type":"marked"', '{"type":"frame-began"}'], 'Line 3: it is not valid JSON'],
    [[...placed, '\u001b[2J'], 'Line 3: it must be one JSON object, not "\\u001b[2J"'],
    [[...placed, '{"type":"end"}', ...placed], 'Line 4: nothing may follow the end line'],
    [[...placed, ...placed], 'Line 3: a header must be the first line'],
    [['{"type":"allocated","size":1}', '{"type":"allocated","size":1,"block":1}'], 'Line 2: this allocation is placed'],
    [['{"type":"checkpoint","part":"holes","block":[],"rank":[]}'], 'Line 1: '],
    [
      toText(traceOfRows([], { ledger: replayTo(traceOfEvents(header, churnEvents(5, 5))).ledger })).slice(0, 3),
      'Line 3: the trace is truncated',
    ],
    [[request, '{"type":"mapped","allocation":2}'], 'Line 2: allocation 2 was never made'],
    [[request, ...Array(2).fill('{"type":"freed","allocation":1}')], 'Line 3: allocation 1 was never made, or is gone'],
    [[request, '{"type":"allocated","allocation":1,"size":1}'], 'Line 2: the id 1 is still that of an earlier'],
    [['{"type":"allocated","size":1,"options":{"pool":4}}'], 'Line 1: pool 4 was never made'],
    [[request, '{"type":"unmapped","allocation":1}'], 'Line 2: allocation 1 is not mapped'],
    [[request, '{"type":"destroyed"}', request], 'Line 3: no request may follow'],
    [[request, placed[1]], 'Line 2: block-allocated is an outcome'],
    [['nothing here'], 'The file holds no trace'],
  ])('bad file %# is refused with its line', (lines, message) => {
    const error = expect.objectContaining({ code: 'INVALID_FILE', message: expect.stringContaining(message) });
    expect(() => replayTo(openLines(lines))).toThrow(error);
  });

  test('it is told from other JSON by a line', () => {
    const lines = [...placed, ' { "size": 1, "type" : "allocated" }', '{"header":{"type":"x"}}', 'id,lower,upper,size'];
    expect(lines.map(textTrace.recognisesLine)).toEqual([true, true, true, false, false]);
  });
});
