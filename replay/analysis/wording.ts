// The words that the reports share.
import { formatBytes, KiB, type Ledger, MiB, show } from '../../src/internal.js';
import type { TraceEnding, TraceHeader } from '../trace/trace.js';
import { isNamedLikeWrapper } from './blame.js';
import type { Group } from './groups.js';
import { shortName } from './names.js';
import { counted } from './printable.js';
import { shortFrame, shortSite, shortStack } from './stack-text.js';
import { notesOf } from './summary.js';

export { shortFrame, shortSite, shortStack };

/** `42%`, and 0% of nothing. */
export function percentOf(part: number, whole: number): string {
  return `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;
}

/** The least size from `bytes` on that `formatBytes` prints exactly, for advice that must work as it is printed. */
export function roundedUp(bytes: number): number {
  if (bytes < KiB) return bytes;
  const unit = bytes < MiB ? KiB : MiB;
  return Math.ceil((Math.ceil((10 * bytes) / unit) * unit) / 10);
}

/** A user's name in quotes, or our own description without. A long one keeps what tells it from `others`. */
export function labelOf({ label, named }: Pick<Group, 'label' | 'named'>, others: readonly string[] = []): string {
  return named ? show(shortName(label, others)) : label;
}

/** A custom pool by its name, or else by its number. */
export function nameOfPool(ledger: Ledger, pool: number): string {
  const name = ledger.poolDescription(pool)?.name;
  return `pool ${name ? show(name) : pool}`;
}

/** `at spawn (fx.cpp:42) < update (game.cpp:7)`, and the wrapper that it went through if that tells anything. */
export function describePlace({
  site,
  stack,
  wrappers,
}: Pick<Group, 'site' | 'stack' | 'wrappers'>): string | undefined {
  if (!stack) return site && `at ${shortSite(site)}`;
  const wrapper = wrappers?.at(-1);
  return `at ${shortStack(stack)}${wrapper && !isNamedLikeWrapper(wrapper) ? `, through ${shortFrame(wrapper)}` : ''}`;
}

/**
 * `12.0 KiB a frame`, or where there are no frames by as many events as gain no more than it holds. Undefined for what
 * does not grow.
 */
export function describeRate(group: Pick<Group, 'bytes' | 'bytesPerFrame' | 'bytesPerEvent'>): string | undefined {
  const { bytes, bytesPerFrame, bytesPerEvent } = group;
  if (bytesPerFrame) return `${formatBytes(bytesPerFrame)} a frame`;
  if (!bytesPerEvent) return undefined;
  const events = [1000, 100].find((span) => span * bytesPerEvent <= bytes) ?? 10;
  return `${formatBytes(Math.ceil(bytesPerEvent * events))} every ${counted(events, 'event')}`;
}

/** What a reader of any report on this trace should know, beyond its `Evidence`. */
export function notesOn(header: TraceHeader, ending: TraceEnding | undefined): string[] {
  const { skippedEvents } = header;
  const begins = skippedEvents ? [`The recording begins after ${counted(skippedEvents, 'event')} of the program.`] : [];
  return [...begins, ...notesOf(header, ending)];
}

/** The same for what has no `Evidence` of its own, such as a converted file. */
export function caveatsOf(header: TraceHeader, ending: TraceEnding | undefined): string[] {
  const why = ending?.damage ? `: ${ending.damage.replace(/\.$/, '')}` : '';
  return [
    ...(ending?.truncated ? [`The file ${ending.damaged ? 'is damaged, and ' : ''}ends early${why}.`] : []),
    ...(ending?.pendingDriverCall ? [`The process died inside the driver's ${ending.pendingDriverCall}.`] : []),
    ...notesOn(header, ending),
  ];
}
