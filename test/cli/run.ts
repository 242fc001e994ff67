import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { saveTrace } from '../../replay/trace/io/save.js';
import { cli } from '../needs.js';

/** Makes the Vulkan loader find no driver. */
export const noDriver = { VK_DRIVER_FILES: '/nonexistent.json', VK_ICD_FILENAMES: '/nonexistent.json' };

/** An empty folder, and the built command run in it. */
export function givenTerminal(environment = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-cli-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const path = (name) => join(folder, name);
  const runWith = (variables, ...args) =>
    spawnSync(process.execPath, [cli, ...args], {
      cwd: folder,
      encoding: 'utf8',
      env: { ...process.env, ...variables },
    });
  const run = (...args) => runWith(environment, ...args);
  return {
    folder,
    path,
    run,
    runWith,
    save: (name, trace) => saveTrace(trace, path(name)),
    writeLines: (name, lines) => writeFileSync(path(name), lines.map((line) => `${JSON.stringify(line)}\n`).join('')),
    json: (...args) => jsonOf(run(...args, '--json')),
    /** The message of a command that must end with status 2, nothing on standard output and no stack trace. */
    refusal(...args) {
      const { status, stdout, stderr } = run(...args);
      expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
      expect(stderr).not.toMatch(/\bat .*:\d+:\d+/);
      return stderr;
    },
  };
}

/** The one JSON document of a run that must end with `expected`. */
export function jsonOf({ status, stdout, stderr }, expected = 0) {
  expect(status, stderr).toBe(expected);
  return JSON.parse(stdout);
}
