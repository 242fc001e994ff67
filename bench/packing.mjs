// Device memory beside VMA's on synthetic workloads and on real captures, and beside PyTorch's on its snapshots.
import { existsSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createAllocator } from 'vkledger';
import { capabilitiesOf, openTrace, rerunTrace, summarizeTrace } from 'vkledger/replay';
import { largeDevice } from './churn-calls.mjs';
import { count, printHead, printRow } from './report.mjs';
import { formatOp, generate, seeds, workloadNames } from './workloads/workloads.mjs';

const shared = new URL('../../shared/', import.meta.url);
const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(1);
const geometricMean = (values) => Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

export function pack(operations, hasFrames) {
  let calls = 0;
  const allocator = createAllocator({ device: largeDevice(1024), deviceMemoryCallbacks: { allocate: () => calls++ } });
  const held = [];
  const sums = { peak: 0, average: 0, livePeak: 0, liveAverage: 0 };
  const samples = operations.filter(({ op }) => op !== 'n').length;
  for (const [index, { op, id, size, align, kind }] of operations.entries()) {
    if (op === 'n') {
      if (hasFrames) allocator.setCurrentFrameIndex(index);
      continue;
    }
    if (op === 'f') allocator.freeMemory(held[id]);
    else
      held[id] = allocator.allocateMemory({ size, alignment: align, kind: kind === 'b' ? 'buffer' : 'optimal-image' });
    const { blockBytes, allocationBytes } = allocator.getHeapBudgets()[0].statistics;
    sums.peak = Math.max(sums.peak, blockBytes);
    sums.livePeak = Math.max(sums.livePeak, allocationBytes);
    sums.average += blockBytes / samples;
    sums.liveAverage += allocationBytes / samples;
  }
  return { ...sums, calls, allocator };
}

function describe(runs, who) {
  const waste = (key, liveKey) => geometricMean(runs.map((run) => run[who][key] / run.ours[liveKey])) - 1;
  const calls = runs.reduce((sum, run) => sum + run[who].calls, 0) / runs.length;
  return `${(100 * waste('peak', 'livePeak')).toFixed(0)}%, ${(100 * waste('average', 'liveAverage')).toFixed(0)}%, ${count(Math.round(calls))}`;
}

export function benchPacking({ vma }) {
  const columns = vma ? ['ours', 'unframed', 'vma'] : ['ours', 'unframed'];
  const title = 'Waste at the peak, waste on average, and driver allocations';
  printHead(title, 'workload', 'ours', 'ours, with no frame index', ...(vma ? ['VMA'] : []));
  const all = workloadNames.flatMap((name) => {
    const runs = seeds.map((seed) => {
      const operations = generate(name, seed);
      const theirs = vma?.run(['pack'], `${operations.map(formatOp).join('\n')}\n`);
      return { ours: pack(operations, true), unframed: pack(operations, false), vma: theirs };
    });
    printRow(name, ...columns.map((who) => describe(runs, who)));
    return runs;
  });
  printRow('all', ...columns.map((who) => describe(all, who)));
  if (existsSync(shared)) {
    benchCaptures();
    benchSnapshots();
  } else console.log('\nReal captures and snapshots are left out: they are in ../shared.');
}

function benchCaptures() {
  printHead('Peak MiB on real captures', 'capture', 'live', 'recorded allocator', 'ours');
  const captures = new URL('real/captures/', shared);
  for (const file of readdirSync(captures).filter(
    (name) => name.endsWith('.gz') && !name.startsWith('vkcube-trimmed'),
  )) {
    const trace = openTrace(fileURLToPath(new URL(file, captures)));
    const [recorded, ours] = [trace, rerunTrace(trace)].map((each) => summarizeTrace(each));
    printRow(
      file.split('.')[0],
      ...[recorded.peakLiveBytes, recorded.peakDeviceBytes, ours.peakDeviceBytes].map(mebibytes),
    );
    trace.close();
  }
}

/** A history that begins mid-run favours us: PyTorch has the cache of its past, and we pack its tensors afresh. */
function benchSnapshots() {
  printHead('Peak MiB on PyTorch snapshots', 'snapshot', 'history', 'live', 'PyTorch reserved', 'ours');
  const snapshots = new URL('real/pytorch/', shared);
  for (const file of readdirSync(snapshots).filter((name) => name.endsWith('.gz'))) {
    const trace = openTrace(fileURLToPath(new URL(file, snapshots)));
    const { history, fromStart } = capabilitiesOf(trace.header);
    if (history) {
      const [recorded, ours] = [trace, rerunTrace(trace)].map((each) => summarizeTrace(each));
      const peaks = [recorded.peakLiveBytes, recorded.peakDeviceBytes, ours.peakDeviceBytes];
      printRow(file.split('.')[0], fromStart ? 'whole' : 'from mid-run', ...peaks.map(mebibytes));
    }
    trace.close();
  }
}
