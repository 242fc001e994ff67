import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../needs.js';
import { buildProgram } from './support.js';

test.for(['gcc -O2', 'gcc -O0', 'gcc -fno-omit-frame-pointer', 'clang -O2'])(
  'the cache agrees with the unwinder on frames of every shape, by %s',
  (command, context) => {
    context.skip(process.arch !== 'x64', 'Only x86-64 has the cache.');
    const [compiler, flag] = command.split(' ');
    const flags = [flag, '-D_GNU_SOURCE', '-I', join(root, 'include')];
    const printed = execFileSync(buildProgram(context, 'stack-cache.c', flags, compiler), { encoding: 'utf8' });
    const [wrong, known] = printed.split(' ').map(Number);
    expect(wrong).toBe(0);
    expect(known, 'of 100,000 stacks').toBeGreaterThan(50_000);
  },
);
