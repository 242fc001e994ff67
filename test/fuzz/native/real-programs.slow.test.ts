import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { givenTerminal, jsonOf } from '../../cli/run.js';
import { realPrograms } from '../../native/layer/real-programs.mjs';
import { layerCache } from '../../native/layer/support.js';
import { cli, needProgram } from '../../needs.js';
import { driverEnvironment } from '../../vulkan/drivers.js';

const options = { timeout: 180_000 };

function sweep(context, name, shard, status) {
  const command = realPrograms(2)[name];
  needProgram(context, command[0]);
  const args = ['-a', process.execPath, cli, 'sweep', '--json', '--shard', shard, '--', ...command];
  const variables = { ...process.env, ...driverEnvironment(context), ...layerCache };
  const cwd = givenTerminal().folder;
  return jsonOf(spawnSync(needProgram(context, 'xvfb-run'), args, { cwd, env: variables, encoding: 'utf8' }), status);
}

test('vkcube aborts at each failure, by an assertion', options, (context) => {
  const { runs, findings } = sweep(context, 'vkcube', '1/2', 1);
  expect(findings.reduce((sum, finding) => sum + finding.runs, 1)).toBe(runs);
  for (const { signal, lastOutput } of findings)
    expect([signal, lastOutput.at(-1)]).toEqual(['SIGABRT', expect.stringContaining('Assertion')]);
});

test('ffmpeg has no findings', options, (context) => {
  const { runs, findings } = sweep(context, 'ffmpeg', '1/4', 0);
  expect([runs > 1, findings]).toEqual([true, []]);
});
