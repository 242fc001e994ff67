// The cost of recording, from recording.mjs, which also measures pauses, sizes and seeks.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { count, printHead, printRow, times } from './report.mjs';

const program = fileURLToPath(new URL('recording.mjs', import.meta.url));
const counts = [1000, 100_000];

export function benchRecording() {
  const costs = counts.map((live) => {
    const output = execFileSync(process.execPath, [program, '--only=cost', `--live=${live}`, '--json']);
    return JSON.parse(output).cost;
  });
  printHead('Time over not recording, and ns more a call', 'way', ...counts.map((live) => `${count(live)} live`));
  for (const [index, { way }] of costs[0].entries()) {
    const cells = costs.map((cost) => cost[index]);
    printRow(way, ...cells.map((cell) => `${times(cell.ratio)}, ${cell['ns a call'] - cell['without it']}`));
  }
}
