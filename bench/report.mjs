// What the benchmarks share: running a case in a fresh process, and printing Markdown tables.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Runs a file of this folder, and parses the line of JSON that it prints. */
export function runCase(file, options) {
  const args = ['--expose-gc', fileURLToPath(new URL(file, import.meta.url)), JSON.stringify(options)];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] }));
}

export const median = (values) => [...values].sort((first, second) => first - second)[values.length >> 1];
export const count = (value) => value.toLocaleString('en-US');
export const times = (ratio) => `${ratio.toFixed(2)}×`;

export function printRow(...cells) {
  console.log(`| ${cells.join(' | ')} |`);
}

export function printHead(title, ...columns) {
  console.log(`\n${title}\n`);
  printRow(...columns);
  console.log(`|${'---|'.repeat(columns.length)}`);
}
