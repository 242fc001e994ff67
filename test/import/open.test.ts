import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { openBytes } from '../../replay/import/open.js';
import { openTrace } from '../../replay/import/open-file.js';
import { LineReader } from '../../replay/import/reading/lines.js';
import { bytesSource } from '../../replay/trace/io/byte-source.js';
import { encodeTrace } from '../../replay/trace/write.js';
import { deviceProfiles } from '../../src/index.js';
import { root } from '../needs.js';
import { capture, samples, vk, vulkaninfo } from './samples.js';
import { refusal, replayed, replayedText, scratchFolder } from './support.js';

const utf16 = (text) => Buffer.from(text, 'utf16le');
const beforeLastLine = (text, inserted) => text.replace(/[^\n]*\n$/, (last) => inserted + last);

const ways = {
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'CR CR LF': (text) => text.replaceAll('\n', '\r\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'a BOM': (text) => `\ufeff${text}`,
  'no last line end': (text) => text.trimEnd(),
  'blank lines': (text) => `\n${text.replaceAll('\n', '\n \n')}`,
  'UTF-16 from PowerShell': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'big-endian UTF-16': (text) => utf16(`\ufeff${text}`).swap16(),
  gzip: (text) => gzipSync(text),
  'gzip in two members': (text) => Buffer.concat([gzipSync(text.slice(0, 50)), gzipSync(text.slice(50))]),
  'gzipped UTF-16': (text) => gzipSync(utf16(`\ufeff${text}`)),
  'log lines before': (text) => `[12:00:01] starting {debug}\n[gfxrecon] INFO - "hello"\n${text}`,
};
const tableWays = {
  semicolons: (text) => text.replaceAll(',', ';'),
  'spaces after commas': (text) => text.replaceAll(',', ', '),
  tabs: (text) => text.replaceAll(',', '\t'),
  quotes: (text) => text.replace(/[^,\n]+/g, '"$&"'),
  'padded rows': (text) => text.replaceAll('\n', ',,,\n,,,\n'),
};

describe.for(Object.entries(samples))('a saved %s', ([name, text]) => {
  const isTable = name === 'recording' || name === 'table';

  test('gives the same events however it was saved', () => {
    const clean = replayedText(text);
    expect(JSON.stringify(clean.events)).toContain('café');
    for (const [way, save] of Object.entries({ ...ways, ...(isTable && tableWays) })) {
      const { events, ending, header } = replayed(Buffer.from(save(text)));
      expect([events, header.setup, ending.truncated], way).toEqual([clean.events, clean.header.setup, false]);
    }
  });

  test('gives the same figures in an encoding that it does not declare, and says that letters were lost', () => {
    const clean = replayedText(text);
    const butNames = (events) => JSON.stringify(events).replace(/[é\ufffd]/g, '?');
    for (const bytes of [Buffer.from(text, 'latin1'), utf16(text), utf16(text.replaceAll('\n', '\r\n')).swap16()]) {
      const { events, ending, notes } = replayed(bytes);
      expect([butNames(events), ending.truncated]).toEqual([butNames(clean.events), false]);
      expect(notes).toContain('Save the file as UTF-8');
    }
    expect(clean.notes).not.toContain('UTF-8');
  });

  if (name !== 'requests')
    test('counts a log line among its content', () => {
      const { events, notes } = replayedText(beforeLastLine(text, '[gfxrecon] WARNING - Incomplete block\n'));
      expect(events).toEqual(replayedText(text).events);
      expect(notes).toMatch(/Lines of other text that were skipped: 1 \(line \d+\)/);
    });

  // A cut dump is refused instead.
  if (name !== 'dump')
    test('is truncated when it or its gzip is cut', () => {
      for (const cut of [
        Buffer.from(text).subarray(0, -5),
        gzipSync(text).subarray(0, -3),
        gzipSync(text).subarray(0, -12),
      ]) {
        expect(replayed(cut).ending).toMatchObject({
          truncated: true,
          damage: expect.stringMatching(/(line|byte) \d+/i),
        });
      }
    });
});

test('ids that differ only in a lost letter stay two buffers', () => {
  const table = 'id,lower,upper,size\ncafé,0,2,100\ncafè,1,3,200\n';
  expect(replayed(Buffer.from(table, 'latin1')).figures).toMatchObject({ allocations: 2, peakLiveBytes: 300 });
});

test('our binary and text forms open, gzipped too', () => {
  const { events } = replayedText(samples.capture);
  for (const format of ['binary', 'text']) {
    const bytes = encodeTrace(openBytes(Buffer.from(samples.capture)), { format });
    expect(replayed(bytes).events).toEqual(events);
    expect(replayed(gzipSync(bytes)).events).toEqual(events);
  }
});

describe.for(
  Object.entries({
    'a list': (objects) => JSON.stringify(objects),
    'an indented list': (objects) => JSON.stringify(objects, null, 2),
    'a list of one object to a line': (objects) => `[\n${objects.map((each) => JSON.stringify(each)).join(',\n')}\n]`,
    'indented objects': (objects) => objects.map((each) => JSON.stringify(each, null, 2)).join('\n'),
  }),
)('a text trace saved as %s', ([, save]) => {
  const lines = Buffer.from(encodeTrace(openBytes(Buffer.from(samples.capture)), { format: 'text' })).toString();
  const saved = (text) =>
    save(
      text
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    );

  test('gives the same events, and counts a log line', () => {
    for (const text of [lines, samples.requests]) {
      const { events, ending, notes } = replayedText(`starting\n${saved(text)}`);
      expect([events, ending.truncated]).toEqual([replayedText(text).events, false]);
      expect(notes).toContain('skipped: 1 (line 1)');
    }
  });

  test('is truncated when cut, and a bad event is refused with the line that it starts on', () => {
    const text = saved(samples.requests);
    expect(replayedText(text.slice(0, -6)).ending.truncated).toBe(true);
    const line = text.slice(0, text.lastIndexOf('{')).split('\n').length;
    expect(() => replayedText(text.replace('freed', 'fried'))).toThrow(refusal(`^Line ${line}: "fried" is no type`));
  });
});

test('a text trace tells how far it has been read', () => {
  const reader = openBytes(Buffer.from(samples.requests.repeat(8000))).read();
  reader.next();
  expect(reader.progress).toBeGreaterThan(0);
  expect(reader.progress).toBeLessThan(0.5);
});

test('line ends and characters may straddle the pieces in which a file is read', () => {
  for (let pad = 0; pad < 6; pad++) {
    const lines = new LineReader(bytesSource(Buffer.from(`${'x'.repeat(pad)}\n${'é€\r\r\n'.repeat(40_000)}`)));
    lines.next();
    while (lines.next() === 'é€');
    expect([lines.number, lines.next()]).toEqual([40_001, undefined]);
  }
});

test('a missing file, a folder, an empty file and a device report each get a plain message', (context) => {
  const folder = scratchFolder(context);
  expect(() => openTrace(join(folder, 'none'))).toThrow(refusal(/none: there is no such file/));
  expect(() => openTrace(folder)).toThrow(refusal(/is a folder/));
  for (const [content, message] of [
    ['', /^The file is empty/],
    [vulkaninfo, /device report.*--device/],
    [JSON.stringify(deviceProfiles['mali-g72'], null, 1), /device report/],
    ['name,age\nAda,36\n', /not a file that vkledger reads/],
    ['\n{"type":"alloc","size":1}', /^Line 2: "alloc" is no type of event/],
    ['PK\x03\x04', /zip archive/],
  ]) {
    writeFileSync(join(folder, 'file'), content);
    expect(() => openTrace(join(folder, 'file'))).toThrow(refusal(message));
  }
});

test('a changed byte in gzip data is noticed', () => {
  const stored = gzipSync(samples.table, { level: 0 });
  stored[stored.indexOf('3000')]++;
  expect(() => replayed(stored)).toThrow(refusal(/does not match its checksum/));
});

test('a file past a limit is refused before all of it is read', () => {
  const start = capture(vk.allocate(10, 64));
  const endless = (head, filler) => ({
    size: 2 ** 40,
    read: (offset, length) => Buffer.concat([Buffer.from(offset ? '' : head), Buffer.alloc(length, filler)], length),
    close() {},
  });
  expect(() => openBytes(endless(start, 'x'))).toThrow(refusal(/Line 6 is longer than the limit/));
  expect(() => openBytes(endless(`${start}{"a":`, '[\n'))).toThrow(refusal(/Line \d+ nests deeper than/));
  expect(() => openBytes(endless('', 'log line\n'))).toThrow(refusal(/not a file that vkledger reads/));
  const bomb = Buffer.concat([
    gzipSync(start),
    ...Array(500).fill(gzipSync(Buffer.alloc(2 ** 22, `${' '.repeat(2 ** 16)}\n`))),
  ]);
  expect(() => openBytes(bomb)).toThrow(refusal(/past the limit of 500 times/));
});

test('the opener bundles for a browser', () => {
  const options = {
    entryPoints: [join(root, 'replay/import/open.ts')],
    bundle: true,
    platform: 'browser',
    write: false,
  };
  expect(buildSync(options).outputFiles[0].text).not.toMatch(/["']node:|koffi/);
});
