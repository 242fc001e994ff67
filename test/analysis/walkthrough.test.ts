// The page's output is real. After a change that moves it, `npx vitest run test/analysis/walkthrough -u` rewrites it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { findChromium, launchChromium } from '../../scripts/chromium.mjs';
import { cli, need, root } from '../needs.js';

const manual = join(root, 'docs/walkthrough.md');
const folder = mkdtempSync(join(tmpdir(), 'vkledger-walkthrough-'));
const example = join(folder, 'examples/out-of-memory.mjs');
const steps = [];
let followed: string;

function runStep(command) {
  const parameters = command.replace(/^node /, '').split(' ');
  if (command.startsWith('npx vkledger ')) parameters.splice(0, 2, cli);
  const { status, stdout, stderr } = spawnSync(process.execPath, parameters, { cwd: folder, encoding: 'utf8' });
  // On a slow machine a command may tell of its progress.
  const output = stdout + stderr.replace(/^vkledger: \w+ \d+%\n/gm, '');
  steps.push({ status, output });
  return `\`\`\`sh\n${command}\n\`\`\`\n\n\`\`\`text\n${output}\`\`\``;
}

function applyFix(block, before, after) {
  const source = readFileSync(example, 'utf8');
  expect(source).toContain(before);
  writeFileSync(example, source.replace(before, after));
  return block;
}

beforeAll(() => {
  cpSync(join(root, 'examples/out-of-memory.mjs'), example);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/vkledger'));
  followed = readFileSync(manual, 'utf8').replace(
    /```sh\n(.*)\n```\n\n```text\n[\s\S]*?```|```diff\n-(.*)\n\+(.*)\n```/g,
    (block, command, before, after) => (command ? runStep(command) : applyFix(block, before, after)),
  );
});
afterAll(() => rmSync(folder, { recursive: true }));

test('each step prints what the walkthrough shows', async () => {
  await expect(followed).toMatchFileSnapshot(manual);
});

test('the steps tell the story that the walkthrough does', () => {
  const [, explain, leaks, , , , leaksAfter] = steps.map(({ output }) => output);
  expect(steps.map(({ status }) => status)).toEqual([1, 0, 1, 0, 0, 0, 0]);
  expect(explain.split('\n')[1]).toMatch(/^Likely a leak: "scene depth"/);
  const line = Number(/"scene depth".*resize \(out-of-memory\.mjs:(\d+)\)/.exec(leaks)[1]);
  expect(readFileSync(example, 'utf8').split('\n')[line - 1]).toContain('scene depth');
  expect(leaks).not.toContain('terrain');
  expect(readFileSync(join(folder, 'game.shrunk.test.mjs'), 'utf8')).not.toMatch(/"terrain 0"|setCurrentFrameIndex/);
  expect(leaksAfter).toMatch(/^No leaks/);
});

test('the viewer gives the same answer as the command', async (context) => {
  need(context, findChromium(), 'chromium on the PATH');
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const tab = await browser.newPage();
  await tab.goto(`${pathToFileURL(join(folder, 'game.html')).href}#tab=explain`);
  for (const line of steps[1].output.split('\n').slice(0, 2)) {
    await expect.poll(() => tab.innerText('body'), { timeout: 30_000 }).toContain(line);
  }
});
