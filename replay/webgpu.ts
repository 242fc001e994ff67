/// <reference lib="esnext.disposable" preserve="true" />
// `vkledger/webgpu`: the tracker and the buffer pool. It runs in pages, workers and Node.

export { AllocatorError } from '../src/index.js';
