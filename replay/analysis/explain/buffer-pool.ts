// Explains a range that a WebGPU buffer pool refused at its limit.
import type { EventOf } from '../../../src/index.js';
import { alignUp, formatBytes } from '../../../src/internal.js';
import { describeRequest } from '../describe-event.js';
import type { Findings } from '../leaks/findings.js';
import { roundedUp } from '../wording.js';
import { diagnose, requestOf } from './diagnosis.js';
import type { Account, Remedy } from './explanation.js';
import { holdersOf } from './holders.js';
import { findRemedies } from './remedies.js';
import type { Scene } from './scene.js';
import { largestHoleOf } from './space.js';

/** The verdict and the remedies in the pool's own terms. */
export function explainPoolRefusal(scene: Scene, event: EventOf<'allocation-failed'>, leaks: Findings): Account {
  const { ledger, members } = scene;
  const { gatherings, groups: holders, suspicion } = holdersOf(scene, members, leaks);
  const { blockBytes, allocationBytes } = ledger.totals();
  const limit = ledger.heapSize(0);
  const ranges = ledger.blocks().flatMap(({ id }) => ledger.allocationsIn(id));
  // Packed, each range may still need padding to its alignment.
  const packed = [...ranges, event].reduce((end, { size, alignment }) => alignUp(end, alignment) + size, 0);
  const isFragmented = packed <= limit;
  const [request, free] = [describeRequest(event), formatBytes(limit - allocationBytes)];
  const answer = isFragmented
    ? `Fragmented: the pool has ${free} free, enough for ${request}, but the largest hole is ${formatBytes(largestHoleOf(ledger))}, and its limit leaves ${formatBytes(Math.max(0, limit - blockBytes))} for a new buffer.`
    : `Really full: the pool has ${formatBytes(allocationBytes)} live of its limit of ${formatBytes(limit)}, and ${request} does not fit.`;
  const remedies: Remedy[] = [
    {
      kind: 'defragment',
      helps: isFragmented,
      text: 'pool.repack(); pool.makeRoom(request) moves less, where it finds a way',
    },
    ...findRemedies(scene, diagnose(ledger, event, scene.steps), gatherings, {}).filter(({ kind }) => kind === 'free'),
    { kind: 'heap-limit', helps: true, text: `a limit of ${formatBytes(roundedUp(blockBytes + event.size))}` },
  ];
  return {
    subject: 'failure',
    verdict: isFragmented ? 'fragmented' : 'full',
    answer,
    suspicion,
    call: 'allocate',
    code: event.code,
    request: requestOf(event),
    holders,
    remedies: remedies.filter(({ kind, helps }) => helps || kind === 'free'),
  };
}
