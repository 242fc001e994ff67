// Reads each file to its end, and prints what was thrown and the most memory that the process ever held.
import { readFileSync } from 'node:fs';
import { runRequests } from '../../../dist/replay/player/run-requests.js';
import { readBinaryTrace } from '../../../dist/replay/trace/binary/binary-reader.js';
import { bytesSource } from '../../../dist/replay/trace/io/byte-source.js';
import { fileSource } from '../../../dist/replay/trace/io/file-source.js';
import { readTextTrace } from '../../../dist/replay/trace/text/text-reader.js';

function problemOf(open) {
  try {
    const reader = open().read();
    while (reader.next());
    return 'none';
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

const paths = process.argv.slice(2);
// Bytes come first, as opening a file switches from the portable inflater to zlib.
const portable = paths.map((path) => {
  if (path.endsWith('.vkl')) return problemOf(() => readBinaryTrace(bytesSource(readFileSync(path))));
  return problemOf(() => readTextTrace(() => readFileSync(path, 'latin1').split('\n').values(), runRequests));
});
const native = paths.map((path, index) =>
  path.endsWith('.vkl') ? problemOf(() => readBinaryTrace(fileSource(path))) : portable[index],
);
console.log(JSON.stringify({ portable, native, peakMiB: process.resourceUsage().maxRSS / 1024 }));
