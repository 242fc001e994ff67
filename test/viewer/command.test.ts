import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { openBytes } from '../../replay/import/open.js';
import { encodeTrace } from '../../replay/trace/write.js';
import { writePage } from '../../replay/viewer/html.js';
import { hostile, outOfMemory } from './scenes.js';
import { folder, saved, serve, vkledger } from './support.js';

const { bytes } = outOfMemory();
const trace = saved('game.vkl', bytes);

function embeddedIn(page) {
  return Buffer.concat(
    [...page.matchAll(/class="trace">([^<]*)</g)].map(([, text]) => gunzipSync(Buffer.from(text, 'base64'))),
  );
}

async function ask(url, options = {}) {
  const [response] = await once(request(url, options).end(), 'response');
  return { status: response.statusCode, body: await buffer(response) };
}

test('the server gives the page and the trace, to this machine, and nothing else', async () => {
  const { url, child } = await serve(trace);
  const { hostname, port, pathname, origin } = new URL(url);
  expect(hostname).toBe('127.0.0.1');
  expect(String((await ask(url)).body)).toContain('data-name="game.vkl"');
  expect((await ask(`${url}trace`)).body.equals(bytes)).toBe(true);
  expect((await ask(url, { headers: { Host: 'localhost:9' } })).status).toBe(200);
  for (const Host of [`example.test:${port}`, 'localhost.example.test', '127.0.0.1.example.test']) {
    expect((await ask(`${url}trace`, { headers: { Host } })).status).toBe(403);
  }
  for (const path of ['/', '/trace', '/game.vkl', `${pathname}game.vkl`, `${pathname}../package.json`]) {
    expect((await ask(origin, { path })).status).toBe(404);
  }
  expect((await ask(url, { method: 'POST' })).status).toBe(405);
  expect(vkledger('view', trace, '--no-open', '--port', port)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(`Cannot listen on port ${port}`),
  });
  child.kill('SIGINT');
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('a followed file is served piece by piece, to this machine, under the secret path', async () => {
  const { url } = await serve('--follow', trace);
  const feed = (query, options?) => ask(`${url}feed?${query}`, options);
  const whole = async () => summarizeTrace(openBytes((await feed('run=0&offset=0&anew=true')).body));
  await expect.poll(whole, { timeout: 30_000 }).toEqual(summarizeTrace(openBytes(bytes)));
  const { body } = await feed('run=1&offset=0');
  expect((await feed('run=1&offset=100')).body.equals(body.subarray(100))).toBe(true);
  const statusOf = async (...question) => (await feed(...question)).status;
  expect(await statusOf(`run=1&offset=${body.length}`)).toBe(204);
  expect(await statusOf('run=7&offset=0')).toBe(410);
  for (const offset of [-1, 'x', body.length + 1]) expect(await statusOf(`run=1&offset=${offset}`)).toBe(400);
  expect(await statusOf('run=1&offset=0', { headers: { Host: 'example.test' } })).toBe(403);
  expect((await ask(new URL('/feed?run=1&offset=0', url))).status).toBe(404);
});

test('a page holds bytes of any length, and a name as text', () => {
  const many = Buffer.alloc(2_000_001, 'seven b');
  let page = '';
  const produce = (add) => [many.subarray(0, 5), many.subarray(5)].forEach(add);
  writePage([{ name: hostile, produce }], (text) => {
    page += text;
  });
  expect(embeddedIn(page).equals(many)).toBe(true);
  expect(page).not.toContain('<img');
});

test('--strip leaves the layout, and no name, mark, call site or file name', () => {
  saved('stripped.html', '<!doctype html>An earlier page');
  expect(vkledger('view', trace, '--strip', '-o', 'stripped.html').status).toBe(0);
  const page = readFileSync(join(folder, 'stripped.html'), 'utf8');
  const stripped = openBytes(embeddedIn(page));
  const text = new TextDecoder().decode(encodeTrace(stripped, { format: 'text' }));
  expect(text).not.toMatch(/tile|onerror|scenes\.ts/);
  expect(page).not.toContain('data-name="game');
  expect(summarizeTrace(stripped).peakLiveBytes).toBe(summarizeTrace(openBytes(bytes)).peakLiveBytes);
});

test.each([
  [['junk.txt', '-o', 'junk.html'], 'junk.txt: This is not a file that vkledger reads'],
  [['missing.vkl', '--no-open'], 'there is no such file'],
  [['game.vkl', '-o', 'game.vkl'], 'would replace the input'],
  [['-o', 'game.vkl'], 'would replace a trace or a capture'],
  [['game.vkl', '-o', 'capture.gfxr'], 'would replace a trace or a capture'],
  [['-o', 'trace.html'], 'would replace a trace or a capture'],
  [['game.vkl', 'junk.txt', '-o', 'junk.html'], 'junk.txt: This is not a file that vkledger reads'],
  [['--follow', '--no-open'], '--follow takes one file'],
  [['--follow', 'game.vkl', '-o', 'junk.html'], 'cannot be used with'],
  [['game.vkl', '--gpu', '1', '--no-open'], 'There is no GPU 1'],
  [['game.vkl', '--strip', '--no-open'], 'Give a file and -o'],
])('view %j is refused, and writes nothing', (parameters, message) => {
  saved('junk.txt', 'hello');
  saved('capture.gfxr', 'GFXR');
  saved('trace.html', bytes);
  const before = readdirSync(folder);
  expect(vkledger('view', ...parameters)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  expect(readdirSync(folder)).toEqual(before);
  expect(readFileSync(trace).equals(bytes)).toBe(true);
});
