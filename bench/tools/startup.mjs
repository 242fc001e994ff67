// How long the command line takes to start, beside a Node that does nothing.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { median, printHead, printRow, times } from '../report.mjs';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

function milliseconds(args) {
  const start = performance.now();
  execFileSync(process.execPath, args, { stdio: 'ignore' });
  return performance.now() - start;
}

export function benchStartup() {
  const cli = path('../../dist/cli/vkledger.js');
  const commands = {
    '`node -e 0`': ['-e', '0'],
    '`vkledger --help`': [cli, '--help'],
    '`vkledger replay` of a small trace': [cli, 'replay', path('../../traces/v1/virtual.vkl')],
  };
  const rounds = Array.from({ length: 15 }, () => Object.values(commands).map(milliseconds));
  const medians = Object.keys(commands).map((_, index) => median(rounds.map((round) => round[index])));
  printHead('Start-up', 'command', 'time', 'ratio');
  for (const [index, title] of Object.keys(commands).entries()) {
    printRow(title, `${medians[index].toFixed(0)} ms`, times(medians[index] / medians[0]));
  }
}
