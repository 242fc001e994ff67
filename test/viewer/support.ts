import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, onTestFinished } from 'vitest';
import { cli } from '../needs.js';

export const folder = mkdtempSync(join(tmpdir(), 'vkledger-viewer-'));
afterAll(() => rmSync(folder, { recursive: true }));

export function saved(name, bytes) {
  writeFileSync(join(folder, name), bytes);
  return join(folder, name);
}

export function vkledger(...parameters) {
  return spawnSync(process.execPath, [cli, ...parameters], { encoding: 'utf8', cwd: folder, timeout: 30_000 });
}

/** Runs `vkledger view` until the test ends. */
export async function serve(...parameters) {
  const child = spawn(process.execPath, [cli, 'view', '--no-open', ...parameters]);
  onTestFinished(() => child.kill());
  return { child, url: String(await once(child.stdout, 'data')).split('\n')[0] };
}
