import { flag, optional, text, whole } from '../events/fields.js';
import { check, checkName, copyFields, liveRange } from './arguments/checks.js';
import type { EventDispatcher } from './event-dispatcher.js';

/** What an allocator and a virtual block do alike. */

export function setAllocationName(dispatcher: EventDispatcher, allocation: number, name: unknown): void {
  const setName = (): void => {
    liveRange(dispatcher.metadata, allocation);
    dispatcher.emit({ type: 'named', allocation, name: checkName(name) });
  };
  dispatcher.call('setAllocationName', setName, allocation);
}

/** Where a frame only marks the timeline. An allocator also does work at each. */
export function beginFrame(dispatcher: EventDispatcher, frame: number): void {
  dispatcher.call('setCurrentFrameIndex', () => {
    check(whole, frame, 'the frame index');
    dispatcher.emit({ type: 'frame-began', frame });
  });
}

export function mark(dispatcher: EventDispatcher, label: string): void {
  dispatcher.call('mark', () => {
    check(text, label, 'label');
    dispatcher.emit({ type: 'marked', label });
  });
}

/** Reads the options of `buildStatsString`. */
export function wantsDetailedMap(options: unknown): boolean {
  return copyFields({ detailedMap: optional(flag) }, options, 'options').detailedMap ?? false;
}
