import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { openTrace } from '../../replay/import/open-file.js';
import { findEventProblem } from '../../src/events/events.js';
import { needShared } from '../needs.js';

/** Replays a file, holding each event to its declaration and to the reducer, and gives what tests look at. */
export function replayed(input, afterEvent = (_reader, _event) => {}) {
  const trace = openTrace(input);
  try {
    const reader = trace.read();
    const { ledger } = reader;
    const events = [];
    const peaks = { peakDeviceBytes: 0, peakLiveBytes: 0 };
    for (let event = reader.next(); event; event = reader.next()) {
      const problem = findEventProblem(event);
      if (problem) throw new Error(problem);
      ledger.apply(event);
      events.push(event);
      const { blockBytes, allocationBytes } = ledger.totals();
      peaks.peakDeviceBytes = Math.max(peaks.peakDeviceBytes, blockBytes);
      peaks.peakLiveBytes = Math.max(peaks.peakLiveBytes, allocationBytes);
      afterEvent(reader, event);
    }
    const count = (test) => events.filter(test).length;
    const figures = {
      ...peaks,
      allocations: count((e) => (e.type === 'allocated' ? e.call !== 'split' : e.type === 'bound')),
      deviceAllocations: count((e) => e.type === 'block-allocated'),
      frames: ledger.frameCount,
    };
    const notes = [...(trace.header.notes ?? []), ...(reader.ending.notes ?? [])].join('\n');
    return { header: trace.header, ending: reader.ending, ledger, events, figures, notes };
  } finally {
    trace.close();
  }
}

export const replayedText = (text) => replayed(Buffer.from(text));

/** Every live allocation as [block size, offset, size], in a fixed order. */
export function triples(ledger) {
  const all = ledger.blocks().flatMap((block) => {
    return ledger.allocationsIn(block.id).map(({ offset, size }) => [block.size, offset, size]);
  });
  return all.sort((a, b) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2]);
}

export function realText(context, path) {
  const bytes = readFileSync(needShared(context, `real/${path}`));
  return (path.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString();
}

export function scratchFolder(context) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-test-'));
  context.onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Matches the error for a file that cannot be read. */
export function refusal(message) {
  return expect.objectContaining({ code: 'INVALID_FILE', message: expect.stringMatching(message) });
}
