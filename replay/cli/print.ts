import type { Evidence } from '../analysis/evidence.js';
import { printable } from '../analysis/printable.js';

export { counted, formatCount } from '../analysis/printable.js';
export { formatNotes, formatSize, formatTable } from '../report/text.js';

const progressDelayMs = 500;
const terminalProgressMs = 100;
const loggedProgressMs = 5000;

let isProgressShown = false;

/** Takes the progress line off the terminal. Every function here does so before it prints. */
export function clearProgress(): void {
  if (isProgressShown) process.stderr.write('\r\x1b[K');
  isProgressShown = false;
}

/** Lines on standard output. Nothing in them can act on a terminal, a line break included. */
export function printLines(lines: readonly string[]): void {
  clearProgress();
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** One JSON document on standard output. */
function printJson(value: unknown): void {
  printLines(JSON.stringify(value, undefined, 2).split('\n'));
}

/** A command's answer: the data under `--json`, and else the lines. */
export function printReport(data: unknown, json: boolean | undefined, lines: () => readonly string[]): void {
  if (json) printJson(data);
  else printLines(lines());
}

/** A message on standard error. */
export function warn(message: string): void {
  clearProgress();
  process.stderr.write(`vkledger: ${message.split('\n').map(printable).join('\n  ')}\n`);
}

/** An `onProgress` that stays silent for short work. A terminal gets one line that changes, and a log a line now and then. */
export function showProgress(label: string): (fraction: number) => void {
  const { isTTY } = process.stderr;
  let dueAt = performance.now() + (isTTY ? progressDelayMs : loggedProgressMs);
  return (fraction) => {
    const now = performance.now();
    if (now < dueAt) return;
    dueAt = now + (isTTY ? terminalProgressMs : loggedProgressMs);
    const text = `${printable(label)} ${Math.floor(100 * fraction)}%`;
    process.stderr.write(isTTY ? `\r\x1b[K${text}` : `vkledger: ${text}\n`);
    isProgressShown = isTTY;
  };
}

/** A check's exit status: 1 if it found what it looks for, and else 2 if the file cannot show that all is well. */
export function statusOfCheck(found: boolean, ...evidence: readonly Evidence[]): number {
  return found ? 1 : evidence.some(({ inconclusive }) => inconclusive) ? 2 : 0;
}
