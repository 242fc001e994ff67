// Explains a failure where there are no placements: all that counts is how much is live.
import type { EventOf } from '../../../src/index.js';
import { formatBytes } from '../../../src/internal.js';
import { callNameOf, describeRequest } from '../describe-event.js';
import { bytesOf, type Gathering } from '../groups.js';
import type { Findings } from '../leaks/findings.js';
import { counted } from '../printable.js';
import { roundedUp } from '../wording.js';
import { requestOf } from './diagnosis.js';
import type { Account, Remedy } from './explanation.js';
import { holdersOf } from './holders.js';
import { describeShare, mostGroupsFreed } from './remedies.js';
import type { Scene } from './scene.js';

/** As many of a group, oldest first, as add up to what is lacking. */
export function freeing(verb: string, gathering: Gathering, lacking: number): Remedy {
  let [count, bytesFreed] = [0, 0];
  while (bytesFreed < lacking && count < gathering.members.length) bytesFreed += gathering.members[count++].size;
  const text = `${verb} ${describeShare(gathering, count, bytesFreed)}`;
  return { kind: 'free', helps: bytesFreed >= lacking, text, bytesFreed };
}

/** A buffer or texture that was refused, or an error of the device that names none. */
export function explainUnplaced(
  scene: Scene,
  event: EventOf<'allocation-failed'> | EventOf<'call-failed'>,
  leaks: Findings,
): Account {
  const { members } = scene;
  const { gatherings, groups: holders, suspicion } = holdersOf(scene, members, leaks);
  const liveBytes = bytesOf(members);
  const live = `${formatBytes(liveBytes)} live in ${counted(members.length, scene.capabilities.words.allocation)}`;
  const shared = { code: event.code, holders, suspicion, verdict: 'driver' } as const;
  if (event.type === 'call-failed') {
    const what = event.code === 'DEVICE_LOST' ? 'The device was lost' : 'The device ran out of memory';
    const answer = `${what}, with ${live}: ${event.message.split('\n')[0].replace(/\.$/, '')}.`;
    return { ...shared, subject: 'error', call: event.call, answer };
  }
  const account = {
    ...shared,
    subject: 'failure',
    call: callNameOf(scene.capabilities, event),
    request: requestOf(event),
  } as const;
  const request = describeRequest(event);
  if (event.injected) return { ...account, answer: `Injected: ${request} was refused on purpose, with ${live}.` };
  if (event.attempts[0]?.reason !== 'heap-limit') {
    const answer = `Out of memory: the device refused ${request}, with ${live}.`;
    return { ...account, answer, notes: ['WebGPU does not tell how much memory there is, or what other pages hold.'] };
  }
  const limit = scene.ledger.heapSize(0);
  const needed = liveBytes + event.size;
  const higher = { kind: 'heap-limit', helps: true, text: `a limit of ${formatBytes(roundedUp(needed))}` } as const;
  return {
    ...account,
    verdict: 'full',
    answer: `Over the limit: with ${live}, ${request} would pass the limit of ${formatBytes(limit)}.`,
    remedies: [
      ...gatherings.slice(0, mostGroupsFreed).map((one) => freeing('destroying', one, needed - limit)),
      higher,
    ],
  };
}
