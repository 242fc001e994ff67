import { AllocatorError, type AllocatorEvent } from '../../../src/index.js';
import { isStep, type Ledger } from '../../../src/internal.js';
import { firstWhere } from '../../import/vulkan-calls/span-list.js';
import { capabilitiesOf, type TraceCapabilities } from '../../trace/capabilities.js';
import type { Stack } from '../../trace/stack.js';
import type { Trace } from '../../trace/trace.js';
import { Census, type Member } from '../census.js';
import { evidenceOf, qualified } from '../evidence.js';
import { isFailure } from '../failure.js';
import { counted } from '../printable.js';
import { type ProgressOptions, type Walk, walkTrace } from '../walk.js';

/** One event, with all that is known when it has happened. */
export interface Scene {
  readonly trace: Trace;
  readonly capabilities: TraceCapabilities;
  readonly ledger: Ledger;
  readonly number: number;
  /** Undefined at the start. */
  readonly event: AllocatorEvent | undefined;
  /** The steps since the call before. */
  readonly steps: readonly AllocatorEvent[];
  readonly position: number | undefined;
  readonly site: string | undefined;
  readonly stack: Stack | undefined;
  readonly mark: string | undefined;
  /** What is live, oldest first. */
  readonly members: readonly Member[];
  /** The trace has every call since the allocator was made. */
  readonly hasHistory: boolean;
}

/** The live allocation with this id. */
export function memberOf({ members }: Scene, id: number): Member | undefined {
  const member = members[firstWhere(members, (one) => one.id >= id)];
  return member?.id === id ? member : undefined;
}

/** Reports a part of some work, which spans `from` to `to` of the whole. */
export function progressPartOf({ onProgress }: ProgressOptions, from: number, to: number): ProgressOptions {
  return { onProgress: onProgress && ((fraction) => onProgress(from + fraction * (to - from))) };
}

/** Follows a walk, and can tell the scene of the event at hand. */
export class SceneStage {
  private event: AllocatorEvent | undefined;
  private steps: AllocatorEvent[] = [];
  mark: string | undefined;
  startsEmpty = false;
  /** A reader may forget these once it has found the end. */
  private place: Pick<Scene, 'position' | 'site' | 'stack'> | undefined;

  constructor(private readonly trace: Trace) {}

  start({ ledger }: Walk): void {
    this.startsEmpty = ledger.nextAllocation === 1;
  }

  follow(next: AllocatorEvent, { reader }: Walk): void {
    if (this.event && isStep(this.event)) this.steps.push(this.event);
    else if (this.steps.length > 0) this.steps = [];
    this.event = next;
    if (next.type === 'marked') this.mark = next.label;
    this.place = isFailure(next) ? { position: reader.position, site: reader.site, stack: reader.stack } : undefined;
  }

  sceneOf({ ledger, reader, events: number }: Walk, members: readonly Member[]): Scene {
    const { trace, event, steps, mark } = this;
    const { position, site, stack } = this.place ?? reader;
    const capabilities = capabilitiesOf(trace.header);
    const hasHistory = capabilities.fromStart && this.startsEmpty;
    return { trace, capabilities, ledger, number, event, steps, position, site, stack, mark, members, hasHistory };
  }
}

/** Steps come before their call's own event, but a released block may instead trail the call before. */
function leadsToCall(event: AllocatorEvent): boolean {
  return isStep(event) && event.type !== 'block-freed';
}

/** With `wholeCall`, a step stands for the call that it is part of. With no failure, `failure` is the end. */
export function findScene(
  trace: Trace,
  at: number | 'failure',
  wholeCall: boolean,
  { onProgress }: ProgressOptions,
): Scene {
  const census = new Census(undefined, true);
  const stage = new SceneStage(trace);
  const walk = walkTrace(trace, {
    until: at === 0 ? 0 : undefined,
    onProgress,
    onStart(start) {
      census.start(start);
      stage.start(start);
    },
    onEvent(event, now) {
      census.follow(event, now);
      stage.follow(event, now);
      return at === 'failure' ? isFailure(event) : now.events >= at && !(wholeCall && leadsToCall(event));
    },
  });
  if (at !== 'failure' && walk.events < at && Number.isFinite(at)) {
    const message = `There is no event ${at}: the trace has ${counted(walk.events, 'event')}.`;
    throw new AllocatorError('INVALID_ARGUMENT', qualified(evidenceOf(walk), message));
  }
  return stage.sceneOf(walk, census.members.values());
}

/** No call has nearly this many steps that tell why it failed. */
const leadInEvents = 4096;

/** The scene of an event of which `known` is known from an earlier walk. It takes the shortest way there. */
export function revisitScene(
  trace: Trace,
  known: Pick<Scene, 'number' | 'members' | 'mark' | 'hasHistory'>,
  { onProgress }: ProgressOptions,
): Scene {
  const stage = new SceneStage(trace);
  const nearby = { header: trace.header, read: () => trace.read(Math.max(0, known.number - leadInEvents)), close() {} };
  const walk = walkTrace(nearby, {
    until: known.number,
    onProgress,
    onEvent: (event, now) => stage.follow(event, now),
  });
  return { ...stage.sceneOf(walk, known.members), ...known };
}
