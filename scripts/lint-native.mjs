// Runs clang-tidy over the layer and its headers, as each system's compiler sees them, and over the C that tests it.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';

const sourcesIn = (folder) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.c'))
    .map((name) => `${folder}/${name}`);

function lint(args, flags) {
  const words = [
    '--quiet',
    '--config-file=native/.clang-tidy',
    ...args,
    '--',
    '-std=c11',
    '-Iinclude',
    '-Wall',
    ...flags,
  ];
  const { status, error } = spawnSync('clang-tidy', words, { stdio: 'inherit' });
  if (error) console.error('The C code is linted by clang-tidy, which is not on the PATH.');
  if (status !== 0) process.exit(1);
}

const strict = ['-Wextra', '-Wshadow', '-Wconversion'];
// The test programs leak, crash and recurse on purpose, and take their arguments on trust.
const lenient = '--checks=-clang-analyzer-*,-misc-no-recursion,-cert-err34-c,-bugprone-implicit-widening-*';
lint([lenient, '--header-filter=test/', ...sourcesIn('test/native/programs')], ['-D_GNU_SOURCE', '-DSIZE=1']);
lint(sourcesIn('native'), [...strict, '-D_GNU_SOURCE']);
lint(sourcesIn('native'), [...strict, '--target=x86_64-w64-mingw32', '-idirafter', '/usr/include']);
