// The same defragmentation several times in a process of its own: the first runs cold code, and the last warm.
import { defragment, halfOfBuffers, halfOfWorkload } from './defragmenting.mjs';
import { pack } from './packing.mjs';

const { live, workload, seed } = JSON.parse(process.argv[2]);
const operations = workload && halfOfWorkload(workload, seed);
const fragmented = () => (operations ? pack(operations, true).allocator : halfOfBuffers(live));
const runs = Array.from({ length: 5 }, () => defragment(fragmented(), 'balanced'));
console.log(JSON.stringify({ cold: runs[0], warm: runs.at(-1) }));
