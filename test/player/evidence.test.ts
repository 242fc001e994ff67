// Compare, verify, shrink and the fuzzer, on files that cannot bear an all-clear and on arguments that are wrong.
import { expect, test } from 'vitest';
import { fuzz, runScenario, scenarioArbitrary, scenarioOfTrace, sweep } from '../../replay/fuzz/index.js';
import { compareTrace, rerunTrace, shrinkTrace, verifyTrace } from '../../replay/index.js';
import { traceOfEvents } from '../../replay/trace/event-trace.js';
import { buf, failure, givenAllocator, MiB, replayed, times } from '../given.js';

/** A trace of a few allocations, cut to `length` events, that ends as given. */
function ending(how, length = undefined, header = {}) {
  const { allocator, events, trace } = givenAllocator();
  times(3, () => allocator.allocateMemory(buf(MiB)));
  const whole = traceOfEvents({ ...trace().header, ...header }, events.slice(0, length));
  return { ...whole, read: () => Object.defineProperty(whole.read(), 'ending', { value: how }) };
}

const damaged = { truncated: true, damaged: true, damage: 'The chunk at byte 99 fails its checksum.' };

test.for([
  ['damaged', damaged, undefined, 'unknown', 'inconclusive', /^The file is damaged/],
  ['cut before its first event', { truncated: true }, 0, 'unknown', 'inconclusive', /before its first event/],
  ['merely cut', { truncated: true }, undefined, 'fits', 'verified', /^The file ends early/],
])('a file that is %s', async ([, how, length, verdict, outcome, warning]) => {
  const trace = ending(how, length);
  expect(compareTrace(trace, { devices: ['recorded'] })).toMatchObject({
    rows: [{ verdict }],
    truncated: true,
    damaged: how === damaged,
    warning: expect.stringMatching(warning),
  });
  expect(verifyTrace(trace).outcome).toBe(outcome);
  await expect(shrinkTrace(trace)).rejects.toEqual(failure('INVALID_ARGUMENT', warning));
});

test('what a damaged file does show is still told', async () => {
  const limited = { devices: ['recorded'], heapSizeLimits: [MiB, MiB] };
  expect(compareTrace(ending(damaged), limited).rows[0].verdict).toBe('fails');
  const fails = (candidate) => replayed(candidate).ledger.totals().allocationCount > 0;
  expect(await shrinkTrace(ending(damaged), { fails })).toMatchObject({ calls: 1, damaged: true });
});

test('a trace of another API is refused by name, and a check of its own still shrinks it', async () => {
  const trace = ending({ truncated: false }, undefined, { api: 'webgpu' });
  const refusal = failure('INVALID_ARGUMENT', /^This is a trace of WebGPU, whose resources/);
  for (const call of [compareTrace, rerunTrace, scenarioOfTrace]) expect(() => call(trace)).toThrow(refusal);
  await expect(shrinkTrace(trace)).rejects.toEqual(refusal);
  const shrunk = await shrinkTrace(trace, { fails: (candidate) => replayed(candidate).ledger.nextAllocation > 1 });
  expect([shrunk.calls, shrunk.trace.header.api]).toEqual([1, 'webgpu']);
});

test.for([
  ['compareTrace', compareTrace, { heapSizeLimit: [1] }],
  ['rerunTrace', rerunTrace, { blocksize: 1 }],
  ['verifyTrace', verifyTrace, { unitl: 1 }],
  ['shrinkTrace', shrinkTrace, { verfy: true }],
])('%s refuses a near miss and a path, and lets unrelated keys pass', async ([name, call, options]) => {
  const trace = ending({ truncated: false });
  const attempt = async (...given) => call(...given);
  await expect(attempt(trace, options)).rejects.toEqual(
    failure('INVALID_ARGUMENT', new RegExp(`^${name}: .*close to`)),
  );
  await expect(attempt('game.vkl')).rejects.toEqual(failure('INVALID_ARGUMENT', /give a trace/));
  await expect(attempt(trace, { fails: () => true, mine: 1 })).resolves.toBeDefined();
});

test.for([
  ['fuzz', () => fuzz({ sed: 1 })],
  ['sweep', () => sweep(() => {}, { mayThrows: true })],
  ['runScenario', () => runScenario({ virtual: { size: 1 }, steps: [] }, { timeoutMS: 1 })],
  ['scenarioArbitrary', () => scenarioArbitrary({ maxStep: 1 })],
])('%s refuses a near miss', async ([, call]) => {
  await expect((async () => call())()).rejects.toEqual(failure('INVALID_ARGUMENT', /close to/));
});
