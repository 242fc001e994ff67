// The slowest single calls, beside the slowest reading of the clock alone: the machine's own pauses.
import { count, hasDriver, printHead, printRow, runCase, times } from './report.mjs';

const cases = [
  ['plain', {}],
  ['recording', { recording: true }],
  ['snapshots held', { snapshot: true }],
  ['both', { recording: true, snapshot: true }],
  ['filling from empty', { filling: true }],
  ['no calls, only the clock', { idle: true }],
];

const mapped = { mapped: true, hostAccess: 'sequential-write' };
const bufferCases = [
  ['plain', {}],
  ['`movable`', { options: { movable: true } }],
  ['`mapped`, with each array read', { options: mapped }],
  // Only there does Node let go of what it keeps for each array over native memory.
  ['the same, back in the event loop every 1,000 calls', { options: mapped, yielding: true }],
];

function printCase(title, options) {
  const { p999Us, overOneMs, worstMs } = runCase('pauses-case.mjs', options);
  printRow(count(options.live), title, `${p999Us.toFixed(1)} µs`, overOneMs, `${worstMs.toFixed(1)} ms`);
}

const passCases = [
  ['default pools', 'default', 'balanced'],
  ['blocks of 900 KiB', 'fixed', 'balanced'],
  ['virtual block, `full`', 'virtual', 'full'],
];

export function benchPasses() {
  const columns = ['in', 'live', 'passes', 'median', 'worst', 'over a tenth as many', "worst of a process's first"];
  printHead('Defragmentation passes of ten moves', ...columns);
  for (const [title, where, algorithm] of passCases) {
    let fewer;
    for (const live of [25_000, 250_000]) {
      const { passes, medianMs, worstMs, coldMs } = runCase('pauses-passes-case.mjs', { where, live, algorithm });
      const own = [medianMs, worstMs].map((ms) => `${ms.toFixed(2)} ms`);
      printRow(
        title,
        count(live),
        count(passes),
        ...own,
        fewer ? times(worstMs / fewer) : '',
        `${coldMs.toFixed(1)} ms`,
      );
      fewer = worstMs;
    }
  }
}

export async function benchPauses({ full }) {
  const columns = ['live', 'case', '99.9th percentile', 'calls over 1 ms', 'worst'];
  printHead('Single calls of `allocateMemory` and `freeMemory`', ...columns);
  for (const live of full ? [1e5, 1e6] : [1e5]) {
    for (const [title, more] of cases) printCase(title, { live, calls: full ? 8e6 : 1e6, ...more });
  }
  if (!(await hasDriver())) return;
  printHead('Single calls of `createBuffer` and `destroyBuffer`', ...columns);
  for (const live of full ? [1e3, 1e5] : [1e3]) {
    for (const [title, more] of bufferCases) printCase(title, { path: 'buffer', live, calls: 1e6, ...more });
  }
}
