// The slowest single calls, beside the slowest reading of the clock alone: the machine's own pauses.
import { count, printHead, printRow, runCase } from './report.mjs';

const cases = [
  ['plain', {}],
  ['recording', { recording: true }],
  ['snapshots held', { snapshot: true }],
  ['both', { recording: true, snapshot: true }],
  ['filling from empty', { filling: true }],
  ['no calls, only the clock', { idle: true }],
];

export function benchPauses({ full }) {
  const columns = ['99.9th percentile', 'calls over 1 ms', 'worst'];
  printHead('Single calls of `allocateMemory` and `freeMemory`', 'live', 'case', ...columns);
  for (const live of full ? [1e5, 1e6] : [1e5]) {
    for (const [title, more] of cases) {
      const { p999Us, overOneMs, worstMs } = runCase('pauses-case.mjs', { live, calls: full ? 8e6 : 1e6, ...more });
      printRow(count(live), title, `${p999Us.toFixed(1)} µs`, overOneMs, `${worstMs.toFixed(1)} ms`);
    }
  }
}
