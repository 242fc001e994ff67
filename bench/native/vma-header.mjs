// What vkledger_vma.h costs a program that does nothing but make and destroy buffers.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { count, median, printHead, printRow, times } from '../report.mjs';

const root = fileURLToPath(new URL('../..', import.meta.url));
const conda = process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda');
const rounds = 5;

export function benchVmaHeader({ vma }) {
  if (!vma) return;
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  try {
    const program = join(folder, 'program');
    const flags = ['-O2', '-DNDEBUG', '-std=c++17', '-w', `-I${conda}/include/vma`, `-I${root}/include`];
    execFileSync('g++', [...flags, join(root, 'bench/native/vma-header.cpp'), '-o', program, '-lvulkan']);
    const title = `The VMA header: 150,000 buffers made and destroyed, CPU time without start-up, median of ${rounds}`;
    printHead(title, 'live', 'unrecorded', '.vkl', '.vkl size', '.jsonl', '.jsonl size');
    for (const live of [1000, 20_000, 150_000]) {
      const runs = Array.from({ length: rounds }, () =>
        ['', 'a.vkl', 'a.jsonl'].map((name) => run(program, live, folder, name)),
      );
      const [bare, ...recorded] = [0, 1, 2].map((index) => median(runs.map((round) => round[index].milliseconds)));
      const cells = recorded.flatMap((time, index) => [
        times(time / bare),
        `${(runs[0][index + 1].bytes / 1e6).toFixed(1)} MB`,
      ]);
      printRow(count(live), `${bare.toFixed(0)} ms`, ...cells);
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function run(program, live, cwd, name) {
  const env = { ...process.env, VKLEDGER_TRACE: name };
  const milliseconds = Number(execFileSync(program, [live], { cwd, env, stdio: ['ignore', 'pipe', 'ignore'] }));
  if (!name) return { milliseconds };
  const bytes = statSync(join(cwd, name)).size;
  rmSync(join(cwd, name));
  return { milliseconds, bytes };
}
