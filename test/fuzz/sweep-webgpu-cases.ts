// `run` is `onDawn` or `inChromium`.
import { expect, test } from 'vitest';
import { openTrace, summarizeTrace } from '../../replay/index.js';

async function sweepLoaders({ requestDevice, vkledger }) {
  async function make(device, label) {
    device.pushErrorScope('out-of-memory');
    const buffer = device.createBuffer({ label, size: 256, usage: 8 });
    const error = await device.popErrorScope();
    if (error) throw new Error(`no room for ${label}`, { cause: error });
    return buffer;
  }
  const loaders = {
    async sound(device) {
      const made = [];
      try {
        for (const label of ['terrain', 'trees']) made.push(await make(device, label));
      } finally {
        for (const buffer of made) buffer.destroy();
      }
    },
    async leaky(device) {
      for (const buffer of [await make(device, 'terrain'), await make(device, 'trees')]) buffer.destroy();
    },
    careless(device) {
      const buffer = device.createBuffer({ label: 'sky', size: 256, usage: 8 });
      device.queue.writeBuffer(buffer, 0, new Uint8Array(4));
      buffer.destroy();
    },
  };
  const reports = {};
  for (const [name, loader] of Object.entries(loaders)) {
    const { findings, ...rest } = await vkledger.sweep(loader, { requestDevice, failing: ['once'], mayThrow: true });
    reports[name] = { ...rest, findings: findings.map((finding) => ({ ...finding, error: undefined })) };
  }
  const strict = await vkledger.sweep(loaders.sound, { requestDevice, failing: ['from-then-on'], maxCalls: 1 });
  const device = await requestDevice();
  const reused = await vkledger.sweep(loaders.sound, { requestDevice: () => device }).catch(({ message }) => message);
  const closed = await vkledger
    .sweep((_, tracker) => tracker.close(), { requestDevice })
    .catch(({ message }) => message);
  return { ...reports, closed, strict: [strict.complete, ...strict.findings.map(({ message }) => message)], reused };
}

export function webGpuSweepCases(run) {
  test('a sweep finds what a WebGPU function leaks, lets escape and misuses when memory runs out', async (context) => {
    const { sound, leaky, careless, strict, reused, closed } = await run(context, sweepLoaders);
    expect(sound).toEqual({ runs: 3, findings: [], complete: true });
    expect(leaky.findings).toMatchObject([
      {
        kind: 'leak',
        message: 'never destroyed: "terrain" (256 B)',
        failed: { nth: 2, name: 'trees', size: 256 },
        leaks: [{ name: 'terrain', site: expect.stringContaining('make') }],
      },
    ]);
    expect(summarizeTrace(openTrace(leaky.findings[0].trace))).toMatchObject({ liveAllocations: 1, failures: 1 });
    expect(careless.findings.map(({ kind, failed }) => `${kind} ${failed.name}`).sort()).toEqual([
      'misuse sky',
      'unhandled sky',
    ]);
    expect(strict).toEqual([false, 'Error: no room for terrain']);
    expect(reused).toMatch(/same one twice/);
    expect(closed).toBe('sweep cannot tell: the function closed its tracker.');
  });
}
