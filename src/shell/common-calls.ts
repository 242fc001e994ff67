import { flag, optional, text } from '../events/fields.js';
import type { Channel } from './channel.js';
import { check, checkName, copyFields, liveRange } from './checks.js';

/** What an allocator and a virtual block do alike. */

export function setAllocationName(channel: Channel, allocation: number, name: unknown): void {
  const setName = (): void => {
    liveRange(channel.books, allocation);
    channel.emit({ type: 'named', allocation, name: checkName(name) });
  };
  channel.call('setAllocationName', setName, allocation);
}

export function mark(channel: Channel, label: string): void {
  channel.call('mark', () => {
    check(text, label, 'label');
    channel.emit({ type: 'marked', label });
  });
}

/** Reads the options of `buildStatsString`. */
export function wantsDetailedMap(options: unknown): boolean {
  return copyFields({ detailedMap: optional(flag) }, options, 'options').detailedMap ?? false;
}
