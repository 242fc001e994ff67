// `assertNoLeaks` on any WebGPU. `run` is `onDawn` or `inChromium`.
import { expect, test } from 'vitest';

async function judgeAll({ device, requestDevice, vkledger: { assertNoLeaks, trackDevice } }) {
  const make = (size = 256, label = undefined) => device.createBuffer({ label, size, usage: 8 });
  const verdict = (...args) => assertNoLeaks(...args).catch(({ message }) => message);
  const tracker = trackDevice(device);
  let [cache, growing, large] = [undefined, make(), make(2 ** 20)];
  const kept = [];
  function loadLevel() {
    make().destroy();
    kept.push(make(1024, 'terrain'));
  }
  const doomed = await requestDevice();
  const small = await requestDevice();
  const limited = trackDevice(small, { limit: 512 });
  const keepOnSmall = () => kept.push(small.createBuffer({ size: 256, usage: 8 }));
  return {
    full: await verdict(limited, keepOnSmall),
    fallenBack: await verdict(limited, () => {
      small.pushErrorScope('out-of-memory');
      small.createBuffer({ size: 1024, usage: 8 });
      return small.popErrorScope();
    }),
    sound: await verdict(device, () => make().destroy()),
    cached: await verdict(tracker, () => (cache ??= make())),
    deferred: await verdict(tracker, () => {
      const buffer = make();
      device.queue.onSubmittedWorkDone().then(() => buffer.destroy());
    }),
    tolerated: await verdict(tracker, loadLevel, { toleranceBytes: 10_240 }),
    leaky: await verdict(device, loadLevel, { runs: 4 }),
    collected: await verdict(
      tracker,
      async () => {
        make();
        gc();
        await new Promise((resolve) => setTimeout(resolve));
      },
      { runs: 3, warmUps: 0 },
    ),
    larger: await verdict(tracker, (index) => {
      growing.destroy();
      growing = make(1024 * (index + 1));
    }),
    masked: await verdict(tracker, (index) => (index === 5 ? large.destroy() : kept.push(make()))),
    maskedOnce: await verdict(tracker, (index) => {
      if (index === 0) large = make(2 ** 20);
      if (index === 5) large.destroy();
      if (index % 4 === 0) loadLevel();
    }),
    maskedInOnePlace: await verdict(tracker, (index) => {
      kept.push(make(index === 0 ? 2 ** 20 : 256));
      if (index === 5) kept.at(-6).destroy();
    }),
    thrown: await verdict(tracker, () => Promise.reject(new Error('its own'))),
    destroyed: await verdict(doomed, () => doomed.destroy()),
    misspelt: await verdict(device, () => {}, { times: 3 }),
  };
}

export function assertionCases(run) {
  test('assertNoLeaks passes what comes back, and names the lines of what does not', async (context) => {
    const { sound, cached, deferred, tolerated, fallenBack, ...failed } = await run(context, judgeAll);
    expect([sound, cached, deferred, tolerated, fallenBack].filter(Boolean)).toEqual([]);
    expect(failed).toEqual({
      leaky: expect.stringMatching(
        /4\.0 KiB more after 4 runs\.\n {2}4\.0 KiB in 4 buffers, such as "terrain"\n +at make .*\n +at loadLevel /,
      ),
      collected: expect.stringContaining('768 B in 3 buffers'),
      larger: expect.stringContaining('10.0 KiB in larger buffers'),
      masked: expect.stringContaining('in 9 buffers'),
      maskedOnce: expect.stringContaining('in 2 buffers, such as "terrain"'),
      maskedInOnePlace: expect.stringContaining('2.3 KiB in 9 buffers'),
      full: expect.stringContaining('cannot tell: memory ran out'),
      thrown: 'its own',
      destroyed: expect.stringContaining('cannot tell'),
      misspelt: expect.stringContaining('"times"'),
    });
  });
}
