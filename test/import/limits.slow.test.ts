import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { cli, needProgram } from '../needs.js';

/** Pipes what a shell command writes into `vkledger replay`, which has a small heap. */
function piped(context, command, heapMiB = 512) {
  needProgram(context, 'yes');
  const line = `(${command}) | "$0" --max-old-space-size=${heapMiB} "$1" replay /dev/stdin --json`;
  return spawnSync('sh', ['-c', line, process.execPath, cli], { encoding: 'utf8', maxBuffer: 2 ** 26 });
}

test.for([
  ['an endless line', "yes | tr -d '\\n'", /Line 1 is longer than the limit/],
  ['an endless log', 'yes', /not a file that vkledger reads.*the limit for other text/],
  ['an endless table', 'echo id,lower,upper,size; yes a,0,1,8', /Line 10000002: the table is past the limit/],
  [
    'an endless object',
    `echo '{"Total": { "BlockCount": 1,'; yes '"€€": 1234567890123456789012345678901234567890,'`,
    /longer than the limit/,
  ],
  [
    'a short object of very many values',
    `echo '{"Total": { "Blocks":'; echo '['; yes '[],[],[],[],[],[],[],[],' | head -n 8000000; echo '1]}}'`,
    /more than the limit of 50000000 values/,
  ],
  ['endless dicts in a pickle', "printf '\\200\\004'; yes '}' | tr -d '\\n'", /passes the limit of 320.0 MiB/],
  [
    'an endless memo in a pickle',
    "printf '\\200\\004N'; yes | tr 'y\\n' '\\224\\224'",
    /passes the limit of 320.0 MiB/,
  ],
])('%s is refused under a heap of 512 MB', { timeout: 120_000 }, ([, command, message], context) => {
  const { status, stderr } = piped(context, command);
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
});

test('a long table comes through a pipe whole, in a heap that its rows would not fit as objects', (context) => {
  const rows = `seq 600000 | awk '{ print "buffer" $1 "," 600000 - $1 "," 600002 - $1 ",256" }'`;
  const { stdout } = piped(context, `echo id,lower,upper,size; ${rows}`, 64);
  expect(JSON.parse(stdout)).toMatchObject({ allocations: 600000, peakLiveBytes: 512 });
}, 120_000);
