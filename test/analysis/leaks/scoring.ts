import { findLeaks } from '../../../replay/browser.js';
import { programs } from './programs.js';

/** The titles of the programs that are judged wrongly, and how many there are of each kind. Takes every `stride`th. */
export function score(seeds, stride = 1) {
  const tally = { leaky: 0, clean: 0, missed: [], alarms: [] };
  for (const [index, { title, leaks, clue, trace }] of seeds.flatMap((seed) => [...programs(seed)]).entries()) {
    if (index % stride !== 0) continue;
    const { growing } = findLeaks(trace());
    tally[leaks ? 'leaky' : 'clean']++;
    if (leaks && !(growing.length > 0 && growing.every(clue.blames))) tally.missed.push(title);
    if (!leaks && growing.length > 0) tally.alarms.push(title);
  }
  return tally;
}
