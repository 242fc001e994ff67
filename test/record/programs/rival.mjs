// A worker that makes many short recordings at a path that others use too, each with a mark of its own.
import { workerData } from 'node:worker_threads';
import { record } from '../../../dist/replay/index.js';
import { createVirtualBlock } from '../../../dist/src/index.js';

const { path, name, count } = workerData;
const block = createVirtualBlock({ size: 1024 });
for (let index = 0; index < count; index++) {
  const recording = record(block, path, { tail: 'written' });
  block.mark(`${name} ${index}`);
  recording.close();
  if (recording.error) throw recording.error;
}
