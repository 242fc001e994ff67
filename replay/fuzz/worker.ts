// A campaign's worker thread. It takes lists of run numbers until it is sent none.
import { parentPort, workerData } from 'node:worker_threads';
import { openDriverFor, runBatch } from './batch.js';

const vulkan = await openDriverFor(workerData);

parentPort?.on('message', (runs: number[] | undefined) => {
  if (runs) return parentPort?.postMessage(runBatch(workerData, runs, vulkan));
  vulkan?.destroy();
  parentPort?.close();
});
