// npm run bench -- [NAME…|all] [--full] [--plot FILE.svg]
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { benchDefragmentation } from './defragmentation.mjs';
import { benchDriverCalls } from './driver-calls.mjs';
import { benchLayer } from './native/layer.mjs';
import { benchVmaHeader } from './native/vma-header.mjs';
import { findNativeVma, howToGetVma } from './native.mjs';
import { benchPacking } from './packing.mjs';
import { benchPasses, benchPauses } from './pauses.mjs';
import { plotSpeed } from './plot.mjs';
import { benchRecording } from './recording-cost.mjs';
import { benchRoom } from './room.mjs';
import { benchScaling } from './scaling.mjs';
import { benchResources, benchSpeed } from './speed.mjs';
import { benchExplain } from './tools/explain.mjs';
import { benchLive } from './tools/live.mjs';
import { benchStartup } from './tools/startup.mjs';
import { benchViewer } from './tools/viewer.mjs';
import { benchWebGpuPool } from './webgpu/pool.mjs';
import { benchWebGpu } from './webgpu/tracker.mjs';

const benchmarks = {
  defragmentation: benchDefragmentation,
  'driver-calls': benchDriverCalls,
  room: benchRoom,
  speed: benchSpeed,
  resources: benchResources,
  pauses: benchPauses,
  passes: benchPasses,
  scaling: benchScaling,
  packing: benchPacking,
  explain: benchExplain,
  recording: benchRecording,
  live: benchLive,
  layer: benchLayer,
  startup: benchStartup,
  'vma-header': benchVmaHeader,
  viewer: benchViewer,
  webgpu: benchWebGpu,
  'webgpu-pool': benchWebGpuPool,
};
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { full: { type: 'boolean' }, plot: { type: 'string' } },
});
const names = positionals.includes('all') ? Object.keys(benchmarks) : positionals.length > 0 ? positionals : ['speed'];
const unknown = names.find((name) => !Object.hasOwn(benchmarks, name));
if (unknown) {
  console.error(
    `There is no benchmark ${JSON.stringify(unknown)}. Choose from ${Object.keys(benchmarks).join(', ')} and all.`,
  );
  process.exit(2);
}

console.log(`${cpus()[0].model}, ${cpus().length} cores, Node ${process.version}`);
const vma = findNativeVma();
if (!vma) console.log(`\n${howToGetVma}`);
for (const name of names) {
  const results = await benchmarks[name]({ vma, full: values.full });
  if (name === 'speed' && values.plot) writeFileSync(values.plot, plotSpeed(results));
}
