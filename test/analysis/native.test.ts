// What is said of traces of Vulkan's own calls.
import { describe, expect, test } from 'vitest';
import {
  compareTrace,
  explainTrace,
  findLeaks,
  formatExplanation,
  formatLeaks,
  openBytes,
  summarizeTrace,
} from '../../replay/index.js';
import { capture, vk } from '../import/samples.js';
import { givenLayer, lineOf } from '../native/layer/support.js';
import { KiB, MiB, times } from './troubles.js';

const opened = (...calls) => openBytes(new TextEncoder().encode(capture(...calls)));
const buffers = (count) => times(count, (index) => vk.buffer(100 + index, 10, index * KiB, KiB)).flat();
const refusal = (size) => vk.allocate(0, size, { result: 'VK_ERROR_OUT_OF_DEVICE_MEMORY' });

describe('what is never destroyed', () => {
  test('has leaked, though its memory was freed under it', () => {
    const trace = opened(vk.allocate(10, MiB), buffers(300), vk.free(10), vk.destroyDevice());
    const report = findLeaks(trace);
    expect(report).toMatchObject({ found: true, leaked: [{ what: 'resource', count: 300, bytes: 300 * KiB }] });
    expect(formatLeaks(report)[0]).toMatch(/^Leaked: 300\.0 KiB in 300 resources, never destroyed/);
    expect(summarizeTrace(trace).leakedResources).toBe(300);
    expect(explainTrace(trace).notes.join()).toContain('finds 300 resources, never destroyed');
  });

  test('has not, if it is destroyed after its memory', () => {
    const trace = opened(vk.allocate(10, MiB), buffers(1), vk.free(10), vk.destroy(100), vk.destroyDevice());
    expect(formatLeaks(findLeaks(trace))).toEqual(['No leaks: every allocation was freed.']);
  });

  test('gets no all-clear while the device lives', () => {
    const report = findLeaks(opened(vk.allocate(10, MiB), buffers(3), vk.free(10)));
    expect(formatLeaks(report)[0]).toMatch(/^No leak found: the device was never destroyed, nor were 3 resources/);
  });

  test('is found to pile up in a running program', () => {
    const turns = times(60, (index) => [vk.allocate(10, KiB), vk.buffer(100 + index, 10, 0, KiB), vk.free(10)]);
    expect(findLeaks(opened(...turns.flat())).growing).toMatchObject([{ what: 'resource', count: 60 }]);
  });

  test('may be memory with nothing bound, also of an earlier device', () => {
    const second = [vk.device(3), vk.allocate(11, KiB, { device: 3 }), vk.free(11), vk.destroyDevice(3)];
    for (const later of [[], second]) {
      const report = findLeaks(opened(vk.allocate(10, MiB), vk.destroyDevice(), ...later));
      expect(report.leaked).toMatchObject([{ what: 'block', count: 1, bytes: MiB }]);
    }
  });
});

describe('a refused vkAllocateMemory', () => {
  const nearlyFull = [vk.allocate(10, 8150 * MiB), vk.buffer(20, 10, 0, 8150 * MiB)];

  test('that ever smaller ones follow is explained by the smallest', () => {
    const explanation = explainTrace(opened(...nearlyFull, refusal(256 * MiB), refusal(128 * MiB), refusal(64 * MiB)));
    expect(explanation).toMatchObject({ verdict: 'full', vulkanCall: 'vkAllocateMemory', request: { size: 64 * MiB } });
    expect(formatExplanation(explanation).join('\n')).toMatch(/asking for at most 42\.0 MiB.*from 256\.0 MiB down/s);
  });

  test('is not blamed on a hole that it could never have used', () => {
    const { answer } = explainTrace(opened(vk.allocate(10, 8000 * MiB), buffers(1), refusal(1000 * MiB)));
    expect(answer).toMatch(/^Fragmented: .*inside blocks, and this needs memory of its own/);
  });

  test('is not blamed on fragmentation where memory with nothing bound fills the heap', () => {
    const { answer, remedies } = explainTrace(opened(vk.allocate(10, 8000 * MiB), refusal(1000 * MiB)));
    expect(answer).toMatch(/^Really full: .*the program holds 8000\.0 MiB with nothing bound/);
    expect(remedies).toMatchObject([{ helps: true, text: 'first freeing the device memory that has nothing bound' }]);
  });

  const outcomesOf = (...calls) =>
    compareTrace(opened(...nearlyFull, ...calls), { devices: ['recorded'] }).rows.map(
      ({ verdict, refusals, failures }) => [verdict, refusals, failures],
    );

  test('that the program got past is a handled refusal in every row of compare', () => {
    const gotPast = [refusal(256 * MiB), vk.allocate(11, 32 * MiB)];
    expect(outcomesOf(...gotPast)).toEqual(times(2, () => ['refuses', 1, 0]));
    expect(outcomesOf(...gotPast, refusal(512 * MiB))).toEqual(times(2, () => ['fails', 1, 1]));
  });
});

test("the layer's traces name the leaking line, the crash, the injected fault and the refused mapping", (context) => {
  const { run, scenes } = givenLayer(context);
  const report = (command, flags, ...scene) => {
    run('record', '--force', '-o', 'game.vkl', ...flags, '--', scenes, ...scene);
    return run(command, 'game.vkl');
  };
  expect(report('leaks', [], 'leak', '20')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(`at load_level (${lineOf('leaks')})`),
  });
  expect(report('explain', [], 'segfault', '2').stdout).toMatch(
    /^The program crashed \(SIGSEGV\) after event \d+, at segfault \(processes\.h:\d+\)/,
  );
  const injected = report('explain', ['--fail', '2'], 'fill', '3').stdout;
  expect(injected).toMatch(/^Injected: 16\.0 MiB/);
  expect(injected).toContain(`fill (${lineOf('fills')})`);
  expect(injected).not.toContain('Would help');
  expect(report('explain', ['--device', 'nvidia-930mx'], 'forms').stdout).toMatch(
    /^Misuse of vkMapMemory: memory type 0 is not host-visible.* forms \(calls\.h:\d+\)/s,
  );
}, 120_000);
