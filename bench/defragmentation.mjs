// What each algorithm leaves and moves beside VMA's, and how long it takes.
import { defragment, halfOfWorkload } from './defragmenting.mjs';
import { pack } from './packing.mjs';
import { count, median, printHead, printRow, runCase, times } from './report.mjs';
import { formatOp, seeds, workloadNames } from './workloads/workloads.mjs';

/** With `VmaDefragmentationFlagBits`. */
const algorithms = { fast: 1, balanced: 2, full: 4, extensive: 8 };

function runVma(vma, operations, algorithm) {
  return vma?.run(['pack'], `${operations.map(formatOp).join('\n')}\nd ${algorithms[algorithm]}\n`);
}

function printTimes(title, options, theirs) {
  const runs = Array.from({ length: 3 }, () => runCase('defragmentation-case.mjs', options));
  for (const code of ['cold', 'warm']) {
    const cells = ['planningMs', 'ms'].map((key) => {
      const ms = median(runs.map((run) => run[code][key]));
      return `${ms.toFixed(0)} ms${theirs ? `, ${(theirs.ms / ms).toFixed(0)}×` : ''}`;
    });
    printRow(title, count(runs[0].cold.live), theirs ? `${count(Math.round(theirs.ms))} ms` : '', code, ...cells);
  }
}

function printResults(vma) {
  const cases = workloadNames.flatMap((name) => seeds.map((seed) => halfOfWorkload(name, seed)));
  const columns = ['waste left, MiB', "over VMA's", 'bytes moved, MiB', "over VMA's"];
  printHead('After freeing half of each workload', 'algorithm', ...columns);
  for (const algorithm of Object.keys(algorithms)) {
    const ours = cases.map((operations) => defragment(pack(operations, true).allocator, algorithm));
    const theirs = cases.map((operations) => runVma(vma, operations, algorithm));
    const cells = ['waste', 'moved'].flatMap((key) => {
      const sum = (runs) => runs.reduce((total, run) => total + run[key], 0);
      return [count(Math.round(sum(ours) / 2 ** 20)), vma ? times(sum(ours) / sum(theirs)) : ''];
    });
    printRow(`\`${algorithm}\``, ...cells);
  }
}

export function benchDefragmentation({ vma, full }) {
  const columns = ['live', 'VMA', 'our code', 'planning', 'planning and committing'];
  printHead('A balanced defragmentation, and how many times quicker than VMA', 'after freeing half of', ...columns);
  printTimes('buffers of 1 to 32 KiB', { live: 25_000 }, vma?.run(['defragment', 25_000]));
  const theirs = runVma(vma, halfOfWorkload('churn', seeds[0]), 'balanced');
  printTimes('the churn workload', { workload: 'churn', seed: seeds[0] }, theirs);
  // VMA takes minutes over these.
  if (full) printResults(vma);
}
