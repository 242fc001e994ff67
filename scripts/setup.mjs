// Installs what is missing and builds what is out of date, so that a fresh clone needs one command.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, args, options) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  const args = ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  run('npm', args, { shell: process.platform === 'win32' });
}

const sources = ['src', 'replay', 'scripts'].flatMap((folder) =>
  readdirSync(folder, { recursive: folder !== 'scripts' }).map((file) => join(folder, file)),
);
const builtAt = changedAt('dist/.built');
if ([...sources, 'package-lock.json'].some((path) => changedAt(path) > builtAt)) {
  run(process.execPath, ['scripts/build.mjs']);
}
