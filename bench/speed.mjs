// Allocating and freeing, beside native VMA and @thi.ng/malloc.
import { caseCommand, count, hasDriver, median, printHead, printRow, takeTurns, times } from './report.mjs';

const rows = [
  { title: 'virtual block', path: 'virtual', granularity: 1 },
  { title: '`allocateMemory`, granularity 1', path: 'memory', granularity: 1 },
  // VMA's search there grows with the live count: a million does not finish filling in minutes.
  { title: '`allocateMemory`, granularity 1024', path: 'memory', granularity: 1024, mostForVma: 1e5, fewerForVma: 10 },
  { title: '`createBuffer` on Vulkan', path: 'buffer', granularity: 1, most: 1e5 },
];
const resources = {
  '`createImage`': { path: 'image' },
  'a `movable` buffer': { options: { movable: true } },
  'buffers that are all unlike': { unlike: true },
};
const pairs = 50_000;
const warmUps = 2;
const rounds = 15;

/** The median over all turns, of one program's round over another's next to it. */
const ratioOf = (times, others) => median(times.map((ns, turn) => ns / others[turn]));

/** The times of each churn, and its ratio to the first. */
async function compare(...cases) {
  const commands = cases.map((options) => caseCommand('churn-case.mjs', options));
  const runs = await takeTurns(commands, warmUps, rounds);
  return runs.map((run) => ({ ns: median(run.times), ratio: ratioOf(run.times, runs[0].times) }));
}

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
  const [, held] = await compare(options, { ...options, snapshot: true });
  return {
    ns: median(ours),
    vmaNs: theirs && median(theirs),
    ratio: theirs && ratioOf(ours, theirs),
    bytes: runs[0][0].bytes,
    vmaBytes: runs[0][1]?.bytes,
    held,
  };
}

export async function benchResources() {
  if (!(await hasDriver())) return;
  printHead('Other resources on Vulkan, over a plain buffer', 'resource', 'live', 'ours', 'over a plain buffer');
  for (const live of [1e3, 1e5]) {
    const plain = { path: 'buffer', live, pairs };
    const [, ...others] = await compare(plain, ...Object.values(resources).map((more) => ({ ...plain, ...more })));
    for (const [index, title] of Object.keys(resources).entries()) {
      printRow(title, count(live), others[index].ns.toFixed(0), times(others[index].ratio));
    }
  }
}

export async function benchSpeed({ vma, full }) {
  const counts = full ? [1e3, 1e5, 1e6] : [1e3, 1e5];
  const withDriver = await hasDriver();
  const results = [];
  const columns = ['path', 'live', 'ours', 'VMA', 'ours / VMA', 'ours, snapshots held', 'host bytes each', "VMA's"];
  printHead('Nanoseconds per allocate or free', ...columns);
  for (const row of rows.filter(({ path }) => path !== 'buffer' || withDriver)) {
    for (const live of counts.filter((each) => each <= (row.most ?? each))) {
      const { ns, vmaNs, ratio, held, bytes, vmaBytes } = await measure(row, live, vma, full ? 3 : 1);
      // With few live, compiled code outweighs the records. A software driver's memory is host memory too.
      const showsBytes = live >= 1e5 && row.path !== 'buffer';
      const shown = (value) => (showsBytes && value ? value.toFixed(0) : '');
      const beside = vmaNs ? [vmaNs.toFixed(0), times(ratio)] : ['', ''];
      printRow(row.title, count(live), ns.toFixed(0), ...beside, held.ns.toFixed(0), shown(bytes), shown(vmaBytes));
      results.push({ title: row.title.replaceAll('`', ''), live, ns, vmaNs, held });
    }
  }
  // Its free list is a list, so a million is out of reach.
  for (const live of counts.slice(0, 2)) {
    const command = caseCommand('churn-case.mjs', { path: 'thing', live, pairs: live > 1000 ? 100 : pairs });
    const [thing] = await takeTurns([command], 1, 3);
    printRow('`@thi.ng/malloc`', count(live), median(thing.times).toFixed(0), '', '', '', '', '');
  }
  printHead('With snapshots held, over our own plain time', 'path', 'live', 'ratio');
  for (const { title, live, held } of results) printRow(title, count(live), times(held.ratio));
  return results;
}
