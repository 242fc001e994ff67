import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { openTrace } from '../../replay/import/open-file.js';
import { layerEnvironment } from '../../replay/record/native/environment.js';
import { findLayer } from '../../replay/record/native/find-layer.js';
import { hashState, listAllocations } from '../../src/index.js';
import { needProgram, root } from '../needs.js';
import { readRows, replayTo, scratchFolder } from '../trace/helpers.js';
import { compileC } from '../vulkan/compile.js';
import { driverEnvironment } from '../vulkan/drivers.js';
import { drivenFeed, rowsOf } from './support.js';

const source = join(root, 'test/live/paced.c');

/** A native program under the layer, which works only when it is told to. */
function givenProgram(context, { flight = undefined, drivers = ['lavapipe'] } = {}) {
  const program = compileC(context, `#include "${source}"`, ['-g', '-lvulkan']);
  const output = join(scratchFolder(), 'run.vkl');
  const manifests = drivers.map((name) => driverEnvironment(context, name).VK_DRIVER_FILES).join(delimiter);
  const base = { ...process.env, VK_DRIVER_FILES: manifests, VK_ICD_FILENAMES: manifests, NODEVICE_SELECT: '1' };
  const catchUp = drivenFeed(output);
  expect(catchUp()).toEqual([]);
  const child = spawn(program, { env: layerEnvironment(findLayer(), { output, flight }, base) });
  context.onTestFinished(() => void child.kill('SIGKILL'));
  const order = async (line) => {
    child.stdin.write(`${line}\n`);
    await once(child.stdout, 'data');
    return catchUp();
  };
  const end = async (how) => {
    how(child);
    await once(child, 'exit');
    return catchUp().at(-1);
  };
  const live = () => [...listAllocations(catchUp.all.at(-1).state)].length;
  const starts = () => catchUp.all.filter(({ start }) => start).length;
  return { output, order, end, live, starts, all: catchUp.all };
}

test('a native program is followed call by call, with its lines, to its exit', async (context) => {
  needProgram(context, 'llvm-symbolizer', 'addr2line');
  const { output, order, end, live, all } = givenProgram(context);
  await order('k 3');
  expect(live()).toBe(3);
  await order('c 3000');
  const { stack, site } = (await order('k 1')).at(-1).events.at(-1);
  const line =
    1 +
    readFileSync(source, 'utf8')
      .split('\n')
      .findIndex((text) => text.endsWith('// kept'));
  expect(stack.slice(0, 2)).toMatchObject([{ function: 'make_buffer' }, { function: 'main', file: source, line }]);
  expect([live(), site]).toEqual([4, expect.stringContaining(`paced.c:${line}`)]);
  const { ending, state } = await end((child) => child.stdin.end());
  const trace = openTrace(readFileSync(output));
  expect({ ending, hash: hashState(state) }).toEqual({ ending: replayTo(trace).ending, hash: replayTo(trace).hash });
  expect(rowsOf(all).map(({ event }) => event)).toEqual(readRows(trace).events);
  expect(ending.programEnd).toBe('exit');
});

test("the layer's flight window turns over, outruns the feed, and is ended by SIGKILL", async (context) => {
  const { output, order, end, live, starts, all } = givenProgram(context, { flight: 262144 });
  await order('k 5');
  for (let round = 0; round < 30; round++) await order('c 500');
  expect(openTrace(readFileSync(output)).header.midRun).toBe(true);
  expect([starts(), live()]).toEqual([1, 5]);
  expect(rowsOf(all).filter(({ event }) => event.type === 'freed')).toHaveLength(15_000);
  await order('c 20000');
  await order('k 1');
  expect([starts(), live()]).toEqual([2, 6]);
  expect((await end((child) => child.kill('SIGKILL'))).ending).toMatchObject({ truncated: true });
});

test('the feed begins again when the program takes a second GPU', async (context) => {
  const { order, live, starts, all } = givenProgram(context, { drivers: ['lavapipe', 'SwiftShader'] });
  await order('k 2');
  await order('g 1');
  expect([starts(), live(), all.at(-1).header.setup.device.name]).toEqual([2, 3, expect.stringContaining(' + ')]);
});
