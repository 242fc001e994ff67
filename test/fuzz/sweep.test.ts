import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { summarizeTrace } from '../../replay/analysis/summary.js';
import { sweep } from '../../replay/fuzz/index.js';
import { openBytes } from '../../replay/import/open.js';
import { root } from '../needs.js';

const info = { size: 256, usage: 1 };
const once = { devices: ['mali-g72'], failing: ['once'] };
const describe = ({ findings }) => findings.map(({ kind, failed }) => `${kind} ${failed?.nth} ${failed?.call}`);

function useBuffer(allocator) {
  const { buffer, allocation } = allocator.createBuffer(info);
  allocator.destroyBuffer(buffer, allocation);
}

test('each failure that escapes is reported, and one that the allocator gets round is not', async () => {
  const report = await sweep(useBuffer, once);
  expect(describe(report)).toEqual(['unhandled 1 createBuffer', 'unhandled 3 bindBufferMemory']);
  expect(report).toMatchObject({ runs: 4, complete: true });
  expect(describe(await sweep(useBuffer, { ...once, failing: ['from-then-on'] }))).toContain(
    'unhandled 2 allocateMemory',
  );
});

test("with mayThrow the driver's failure may pass, also as a cause, but no other error", async () => {
  const wrapping = (makeError) => (allocator) => {
    try {
      useBuffer(allocator);
    } catch (cause) {
      throw makeError(cause);
    }
  };
  const options = { mayThrow: true };
  expect(describe(await sweep(useBuffer, options))).toEqual([]);
  expect(
    describe(
      await sweep(
        wrapping((cause) => new Error('no level', { cause })),
        options,
      ),
    ),
  ).toEqual([]);
  expect(
    describe(
      await sweep(
        wrapping(() => new TypeError('oops')),
        { ...once, ...options },
      ),
    ),
  ).toHaveLength(2);
});

test('a leak in async code is reported by name, with a trace', async (context) => {
  const output = mkdtempSync(join(tmpdir(), 'vkledger-sweep-'));
  context.onTestFinished(() => rmSync(output, { recursive: true }));
  const program = async (allocator) => {
    const first = allocator.createBuffer(info, { name: 'first' });
    await new Promise(setImmediate);
    useBuffer(allocator);
    allocator.destroyBuffer(first.buffer, first.allocation);
  };
  const report = await sweep(program, { ...once, mayThrow: true, output });
  expect(describe(report)).toEqual(['leak 4 createBuffer', 'leak 5 bindBufferMemory']);
  const [{ message, leaks, tracePath }] = report.findings;
  expect(message).toMatch(/first.*256 B.*1 buffer or image/);
  expect(leaks).toMatchObject([{ name: 'first' }]);
  expect(summarizeTrace(openBytes(readFileSync(tracePath)))).toMatchObject({ liveAllocations: 1, failures: 1 });
});

test('a double free is reported even if it is caught, and so is a leak when nothing fails', async () => {
  const program = (allocator) => {
    const [first] = allocator.allocateMemoryPages({ size: 1, alignment: 1 }, {}, 2);
    allocator.freeMemory(first);
    expect(() => allocator.freeMemory(first)).toThrow();
  };
  const report = await sweep(program, { ...once, maxCalls: 0 });
  expect(describe(report)).toEqual(['misuse undefined undefined', 'leak undefined undefined']);
  expect(report.complete).toBe(false);
});

test.for([
  [undefined, {}],
  [useBuffer, { devices: 'mali-g72' }],
  [useBuffer, { devices: ['voodoo'] }],
  [useBuffer, { failing: ['twice'] }],
  [useBuffer, { maxCalls: -1 }],
])('wrong arguments are refused (%#)', async ([program, options]) => {
  await expect(sweep(program, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('the example finds its leak, and none in the fix', () => {
  const printed = execFileSync(process.execPath, [join(root, 'examples/sweep.mjs')], { encoding: 'utf8' });
  expect(printed).toMatch(/leak when driver call 4 \(mapMemory\) fails: never freed: .staging/);
  expect(printed).toMatch(/loadMeshFixed: \d+ runs, 0 findings/);
});
