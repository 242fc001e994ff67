// Allocating and freeing, beside native VMA and @thi.ng/malloc.
import { count, median, printHead, printRow, runCase, times } from './report.mjs';

const rows = [
  { title: 'virtual block', path: 'virtual', granularity: 1 },
  { title: '`allocateMemory`, granularity 1', path: 'memory', granularity: 1 },
  // VMA's search there grows with the live count: a million does not finish filling in minutes.
  { title: '`allocateMemory`, granularity 1024', path: 'memory', granularity: 1024, mostForVma: 1e5, fewerForVma: 10 },
  { title: '`createBuffer` on Vulkan', path: 'buffer', granularity: 1, most: 1e5 },
];
const pairs = 50_000;
const rounds = 7;

async function hasDriver() {
  try {
    return (await import('vkledger/vulkan')).listVulkanDevices().length > 0;
  } catch (error) {
    console.log(`\ncreateBuffer is left out: ${error.message}`);
    return false;
  }
}

/** Ours and VMA's take turns, so that both meet the same machine. */
function measure({ path, granularity, mostForVma = Number.POSITIVE_INFINITY, fewerForVma = 1 }, live, vma, repeats) {
  const runs = Array.from({ length: repeats }, () => ({
    ours: runCase('churn-case.mjs', { path, granularity, live, pairs, rounds }),
    theirs:
      live <= mostForVma
        ? vma?.(['churn', path, granularity, live, live > 1000 ? pairs / fewerForVma : pairs, rounds])
        : undefined,
  }));
  const { ours, theirs } = runs[0];
  return {
    ns: median(runs.map((run) => run.ours.ns)),
    vmaNs: theirs && median(runs.map((run) => run.theirs.ns)),
    bytes: ours.bytes,
    vmaBytes: theirs?.bytes,
    heldNs: runCase('churn-case.mjs', { path, granularity, live, pairs, rounds, snapshot: true }).ns,
  };
}

export async function benchSpeed({ vma, full }) {
  const counts = full ? [1e3, 1e5, 1e6] : [1e3, 1e5];
  const withDriver = await hasDriver();
  const results = [];
  const columns = ['path', 'live', 'ours', 'VMA', 'ours / VMA', 'ours, snapshots held', 'host bytes each', "VMA's"];
  printHead('Nanoseconds per allocate or free', ...columns);
  for (const row of rows.filter(({ path }) => path !== 'buffer' || withDriver)) {
    for (const live of counts.filter((each) => each <= (row.most ?? each))) {
      const { ns, vmaNs, heldNs, bytes, vmaBytes } = measure(row, live, vma, full ? 3 : 1);
      // With few live, compiled code outweighs the records. A software driver's memory is host memory too.
      const showsBytes = live >= 1e5 && row.path !== 'buffer';
      const shown = (value) => (showsBytes && value ? value.toFixed(0) : '');
      const beside = vmaNs ? [vmaNs.toFixed(0), times(ns / vmaNs)] : ['', ''];
      printRow(row.title, count(live), ns.toFixed(0), ...beside, heldNs.toFixed(0), shown(bytes), shown(vmaBytes));
      results.push({ title: row.title.replaceAll('`', ''), live, ns, vmaNs });
    }
  }
  // Its free list is a list, so a million is out of reach.
  for (const live of counts.slice(0, 2)) {
    const { ns } = runCase('churn-case.mjs', { path: 'thing', live, pairs: live > 1000 ? 500 : pairs, rounds: 3 });
    printRow('`@thi.ng/malloc`', count(live), ns.toFixed(0), '', '', '', '', '');
  }
  return results;
}

export function benchPauses({ full }) {
  printHead('Single calls of `allocateMemory` and `freeMemory`', 'live', 'case', '99.9th percentile', 'worst');
  const cases = [
    ['plain', {}],
    ['recording', { recording: true }],
    ['snapshots held', { snapshot: true }],
    ['both', { recording: true, snapshot: true }],
    ['filling from empty', { filling: true }],
  ];
  for (const live of full ? [1e5, 1e6] : [1e5]) {
    for (const [title, more] of cases) {
      const options = { path: 'memory', live, pairs: 100_000, rounds: full ? 20 : 5, latency: true, ...more };
      const { p999Us, worstMs } = runCase('churn-case.mjs', options);
      printRow(count(live), title, `${p999Us.toFixed(1)} µs`, `${worstMs.toFixed(1)} ms`);
    }
  }
}
