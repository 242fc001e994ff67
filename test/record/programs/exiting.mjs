// Records to one file for each kind of recorder, closes none, and ends as it is told.
import { record, recordFlight } from '../../../dist/replay/index.js';
import { createVirtualBlock } from '../../../dist/src/index.js';

const [folder, how] = process.argv.slice(2);
const block = createVirtualBlock({ size: 1 << 20 });
for (const tail of ['mapped', 'written', 'buffered']) record(block, `${folder}/${tail}.vkl`, { tail });
recordFlight(block, `${folder}/flight.vkl`, { storage: 'disk', tail: 'buffered' });
block.allocate({ size: 8, name: 'first' });
if (how === 'handler') {
  process.on('exit', () => {
    record(block, `${folder}/late.vkl`, { tail: 'buffered' });
    block.allocate({ size: 8, name: 'second' });
    block.allocate({ size: 8, name: 'third' });
  });
  process.exit(3);
}
if (how === 'throw') throw new Error('uncaught');
