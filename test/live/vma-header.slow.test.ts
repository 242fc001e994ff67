import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openTrace } from '../../replay/import/open-file.js';
import { givenVmaCompiler } from '../native/vma-build.js';
import { readRows, scratchFolder } from '../trace/helpers.js';
import { driverEnvironment } from '../vulkan/drivers.js';
import { allUpdates, rowsOf } from './support.js';

test.for([
  [[], false],
  [['die'], true],
])(
  'a program that records through the VMA header is followed to its end: %j',
  async ([args, truncated], context) => {
    const program = givenVmaCompiler(context)('vma-program.cpp');
    const cwd = scratchFolder();
    const path = join(cwd, 'run.vkl');
    const followed = allUpdates(path, { interval: 0 });
    spawn(program, args, { cwd, env: { ...process.env, ...driverEnvironment(context), VKLEDGER_TRACE: path } });
    const updates = await followed;
    const { events, ending } = readRows(openTrace(readFileSync(path)));
    expect(rowsOf(updates).map(({ event }) => event)).toEqual(events);
    expect([updates.at(-1).ending, ending.truncated]).toEqual([ending, truncated]);
  },
  300_000,
);
