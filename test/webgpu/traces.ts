import { openBytes, walkTrace } from '../../replay/index.js';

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
