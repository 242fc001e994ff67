import type { AllocatorEvent } from '../../../../src/index.js';
import { isFailure } from '../../../analysis/failure.js';
import type { TraceCapabilities } from '../../../trace/capabilities.js';
import type { Landmark, LandmarkKind } from '../../protocol.js';
import { countUpTo } from '../../sorted.js';
import { describeEvent } from '../describe.js';

/** Of each kind. The rest can still be seen on the timeline and stepped to. */
const listedLimit = 200;
const pixelsApart = 4;

function kindOf(event: AllocatorEvent): LandmarkKind | undefined {
  if (event.type === 'frame-began') return 'frame';
  if (event.type === 'marked') return 'mark';
  if (event.type === 'pass-began' && event.moves > 0) return 'pass';
  return isFailure(event) ? 'failure' : undefined;
}

/** The events that one steers by: frames, failures, marks and defragmentation passes. */
export class Landmarks {
  /** Their numbers, in order. */
  readonly events: Record<LandmarkKind, number[]> = { frame: [], failure: [], mark: [], pass: [] };
  /** The first of each kind but frames, with labels. */
  readonly listed: Landmark[] = [];
  private readonly frameIndices: number[] = [];

  constructor(
    private readonly firstFrame: number,
    private readonly capabilities: TraceCapabilities,
  ) {}

  add(event: AllocatorEvent, at: number): void {
    const kind = kindOf(event);
    if (kind === undefined) return;
    const count = this.events[kind].push(at);
    if (event.type === 'frame-began') this.frameIndices.push(event.frame);
    else if (count <= listedLimit) {
      this.listed.push({
        kind,
        event: at,
        label: event.type === 'marked' ? event.label : describeEvent(event, this.capabilities),
      });
    }
  }

  /** The program's frame index after `at` events. */
  frameAt(at: number): number {
    return this.frameIndices[countUpTo(this.events.frame, at) - 1] ?? this.firstFrame;
  }

  /** The event with which the program's frame of this index first begins. */
  startOfFrame(frame: number): number | undefined {
    return this.events.frame[this.frameIndices.indexOf(frame)];
  }

  /** The event of this kind that is `steps` after `at`, or before it if they are negative. */
  step(kind: LandmarkKind, at: number, steps: number): number | undefined {
    const events = this.events[kind];
    return events[steps > 0 ? countUpTo(events, at) + steps - 1 : countUpTo(events, at - 1) + steps];
  }

  /** Those from `from` to `to` that can be told apart across so many pixels. */
  visible(from: number, to: number, pixels: number): Landmark[] {
    const labels = new Map(this.listed.map(({ event, label }) => [event, label]));
    const gap = Math.floor(((to - from) * pixelsApart) / pixels);
    return (Object.keys(this.events) as LandmarkKind[]).flatMap((kind) => {
      return this.within(kind, from, to, gap).map((event) => {
        return { kind, event, label: kind === 'frame' ? String(this.frameAt(event)) : (labels.get(event) ?? kind) };
      });
    });
  }

  /** Leaves out any that is within `gap` events of the one before. */
  private within(kind: LandmarkKind, from: number, to: number, gap: number): number[] {
    const events = this.events[kind];
    const found: number[] = [];
    for (let next = events[countUpTo(events, from - 1)]; next <= to; next = events[countUpTo(events, next + gap)]) {
      found.push(next);
    }
    return found;
  }
}
