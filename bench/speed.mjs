// Allocating and freeing, beside native VMA and @thi.ng/malloc.
import { caseCommand, count, hasDriver, median, printHead, printRow, takeTurns, times } from './report.mjs';

const rows = [
  { title: 'virtual block', path: 'virtual', granularity: 1 },
  { title: '`allocateMemory`, granularity 1', path: 'memory', granularity: 1 },
  // VMA's search there grows with the live count: a million does not finish filling in minutes.
  { title: '`allocateMemory`, granularity 1024', path: 'memory', granularity: 1024, mostForVma: 1e5, fewerForVma: 10 },
  { title: '`createBuffer` on Vulkan', path: 'buffer', granularity: 1, most: 1e5 },
];
const pairs = 50_000;
const warmUps = 2;
const rounds = 15;

/** The ratio is the median over all turns, of our round over VMA's next to it. */
async function measure(row, live, vma, processes) {
  const { path, granularity, mostForVma = Number.POSITIVE_INFINITY, fewerForVma = 1 } = row;
  const options = { path, granularity, live, pairs };
  const commands = [caseCommand('churn-case.mjs', options)];
  if (vma && live <= mostForVma) {
    commands.push([vma.program, 'churn', path, granularity, live, live > 1000 ? pairs / fewerForVma : pairs]);
  }
  const runs = [];
  while (runs.length < processes) runs.push(await takeTurns(commands, warmUps, rounds));
  const [ours, theirs] = commands.map((_, who) => runs.flatMap((run) => run[who].times));
  const [held] = await takeTurns([caseCommand('churn-case.mjs', { ...options, snapshot: true })], warmUps, rounds);
  return {
    ns: median(ours),
    vmaNs: theirs && median(theirs),
    ratio: theirs && median(ours.map((ns, turn) => ns / theirs[turn])),
    bytes: runs[0][0].bytes,
    vmaBytes: runs[0][1]?.bytes,
    heldNs: median(held.times),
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
      const { ns, vmaNs, ratio, heldNs, bytes, vmaBytes } = await measure(row, live, vma, full ? 3 : 1);
      // With few live, compiled code outweighs the records. A software driver's memory is host memory too.
      const showsBytes = live >= 1e5 && row.path !== 'buffer';
      const shown = (value) => (showsBytes && value ? value.toFixed(0) : '');
      const beside = vmaNs ? [vmaNs.toFixed(0), times(ratio)] : ['', ''];
      printRow(row.title, count(live), ns.toFixed(0), ...beside, heldNs.toFixed(0), shown(bytes), shown(vmaBytes));
      results.push({ title: row.title.replaceAll('`', ''), live, ns, vmaNs });
    }
  }
  // Its free list is a list, so a million is out of reach.
  for (const live of counts.slice(0, 2)) {
    const command = caseCommand('churn-case.mjs', { path: 'thing', live, pairs: live > 1000 ? 100 : pairs });
    const [thing] = await takeTurns([command], 1, 3);
    printRow('`@thi.ng/malloc`', count(live), median(thing.times).toFixed(0), '', '', '', '', '');
  }
  return results;
}
