import { readFileSync } from 'node:fs';
import { findLeaks, openBytes, walkTrace } from '../../replay/index.js';
import { foldStack } from '../../replay/symbols/fold.js';
import { resolveSymbols } from '../../replay/symbols/resolve.js';

/** Replays a trace through the reducer, which refuses any event that does not follow from its state. */
export function replay(bytes) {
  const trace = openBytes(bytes);
  const events = [];
  let peakBytes = 0;
  const { ledger, ending } = walkTrace(trace, {
    onEvent(event, walk) {
      peakBytes = Math.max(peakBytes, walk.ledger.totals().allocationBytes);
      if (!event.type.startsWith('block-')) events.push({ ...event, stack: walk.reader.stack });
    },
  });
  const ofType = (type) => events.filter((event) => event.type === type);
  return { trace, events, ofType, ledger, ending, peakBytes, liveBytes: ledger.totals().allocationBytes };
}

/** The lines of a program that `leaks` blames for each finding, by the comments that they end with. */
export function blamedLines(bytes, program, symbols = []) {
  const { found, leaked, collected, growing, ...report } = findLeaks(resolveSymbols(openBytes(bytes), { symbols }));
  const source = readFileSync(program, 'utf8').split('\n');
  const name = program.pathname.split('/').at(-1);
  const lines = [...leaked, ...collected, ...growing].map(({ stack }) => {
    const frame = stack && foldStack(stack)[0];
    return frame?.file.endsWith(name) ? source[frame.line - 1].split('// ')[1] : JSON.stringify(frame);
  });
  return { found, lines: [...new Set(lines)], judged: report.ended || report.showsGrowth };
}
