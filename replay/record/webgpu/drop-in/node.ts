import { messageOf } from '../../../trace/limits.js';
import { afterMethod } from '../patch.js';

/** Node has WebGPU only once the program loads Dawn's addon, which need not make any of it global. */
export function watchDawn(found: (adapterClass: { prototype: object }) => void): void {
  afterMethod(process, 'dlopen', (_process, _result, [module]) => {
    const adapterClass = module.exports?.globals?.GPUAdapter;
    if (adapterClass) found(adapterClass);
  });
}

/** Kept from bundlers, which would look for these modules on behalf of a page. */
const builtin = (name: string) => import(/* webpackIgnore: true */ /* @vite-ignore */ ['node', name].join(':'));

/** Writes each device's trace when the process or worker thread ends. A file that is there is never replaced. */
export async function writeAtExit(traces: () => Uint8Array[]): Promise<void> {
  const [fs, path, threads]: [typeof import('node:fs'), typeof import('node:path'), { isMainThread: boolean }] =
    await Promise.all([builtin('fs'), builtin('path'), builtin('worker_threads')]);
  const { dir, name, ext } = path.parse(path.resolve(process.env.VKLEDGER_OUTPUT || 'webgpu.vkl'));
  const say = (text: string): number => fs.writeSync(2, `vkledger: ${text}\n`);

  function write(trace: Uint8Array, number = 1): void {
    const file = path.join(dir, `${name}${number > 1 ? `-${number}` : ''}${ext}`);
    try {
      fs.writeFileSync(file, trace, { flag: 'wx' });
      say(`wrote ${file}`);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') write(trace, number + 1);
      else say(`the trace could not be written: ${messageOf(error)}`);
    }
  }

  process.on('exit', () => {
    const all = traces();
    for (const trace of all) write(trace);
    if (all.length === 0 && threads.isMainThread) say('the main thread made no WebGPU device, so it has no trace');
  });
}
