// What explain and leaks cost beside a plain replay of the same trace.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BufferUsage, createAllocator, simulatedDevice } from 'vkledger';
import { explainTrace, findLeaks, openBytes, recordToBytes, summarizeTrace } from 'vkledger/replay';
import { count, median, printHead, printRow, times } from '../report.mjs';

const [KiB, MiB] = [2 ** 10, 2 ** 20];

function recorded(settings, program) {
  const allocator = createAllocator({ device: simulatedDevice('amd-rx6800xt'), onLeaks() {}, ...settings });
  const recording = recordToBytes(allocator);
  let seed = 1;
  const random = (below) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % below;
  };
  program(allocator, random);
  return recording.close();
}

/** Fills up, replaces random ones for a while and frees a tenth. Then it asks for too much, or shuts down. */
function churn(live, rounds, fails) {
  return recorded({ heapSizeLimits: [Math.ceil((live * 4.6 * KiB) / MiB) * MiB] }, (allocator, random) => {
    let made = 0;
    const make = () => {
      const description = { size: 256 * (1 + random(32)), usage: BufferUsage.VertexBuffer };
      return allocator.createBuffer(description, { name: `mesh ${made++}`, memoryTypeBits: 1 });
    };
    const destroy = ({ buffer, allocation }) => allocator.destroyBuffer(buffer, allocation);
    const held = Array.from({ length: live }, make);
    for (let round = 0; round < rounds; round++) {
      if (round % 200 === 0) allocator.setCurrentFrameIndex(round / 200);
      const index = random(live);
      destroy(held[index]);
      held[index] = make();
    }
    held.splice(0, live / 10).forEach(destroy);
    if (fails) allocator.tryAllocateMemory({ size: 40 * MiB, alignment: 256, memoryTypeBits: 1, kind: 'buffer' });
    else held.forEach(destroy);
  });
}

/** Each pool has a hole, and the heap has no room for one more block. */
function pools(poolCount) {
  return recorded({ heapSizeLimits: [poolCount * 64 * KiB] }, (allocator) => {
    const requirements = { size: 16 * KiB, alignment: 256, memoryTypeBits: 1, kind: 'buffer' };
    for (let index = 0; index < poolCount; index++) {
      const pool = allocator.createPool({ memoryTypeIndex: 0, blockSize: 64 * KiB, minBlockCount: 1 });
      const [first] = allocator.allocateMemoryPages(requirements, { pool }, 3);
      allocator.freeMemory(first);
    }
    allocator.tryAllocateMemory(requirements);
  });
}

function seconds(work) {
  const start = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1e6;
}

/** The same as a user runs it, which adds Node's start and its cold compiler to both sides. Wall time. */
function ratioOfCommands(bytes) {
  const cli = fileURLToPath(new URL('../../dist/cli/vkledger.js', import.meta.url));
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  const file = join(folder, 'trace.vkl');
  const wall = (command) => {
    const start = performance.now();
    const { status, stderr } = spawnSync(process.execPath, [cli, command, file]);
    if (status !== 0) throw new Error(`${command} failed: ${stderr}`);
    return performance.now() - start;
  };
  try {
    writeFileSync(file, bytes);
    return median([1, 2, 3].map(() => wall('explain') / wall('replay')));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function benchExplain() {
  const cases = {
    '100,000 live, a failure': () => churn(100_000, 400_000, true),
    '100,000 live, the peak': () => churn(100_000, 400_000, false),
    '1,000 pools, a failure': () => pools(1000),
    '4,000 pools, a failure': () => pools(4000),
  };
  printHead(
    'CPU time beside `replay`, median of 3',
    'trace',
    'events',
    'replay',
    'explain',
    'leaks',
    '`explain` as a command',
  );
  for (const [name, make] of Object.entries(cases)) {
    const bytes = make();
    const rounds = [1, 2, 3].map(() =>
      [summarizeTrace, explainTrace, findLeaks].map((run) => seconds(() => run(openBytes(bytes)))),
    );
    const [replay, ...others] = [0, 1, 2].map((column) => median(rounds.map((round) => round[column])));
    const { events } = summarizeTrace(openBytes(bytes));
    printRow(
      name,
      count(events),
      `${replay.toFixed(2)} s`,
      ...others.map((time) => `${time.toFixed(2)} s, ${times(time / replay)}`),
      times(ratioOfCommands(bytes)),
    );
  }
}
