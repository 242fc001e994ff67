import { AllocatorError } from '../../../src/index.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import type { Trace, TraceEnding } from '../../trace/trace.js';
import { type Evidence, evidenceOf } from '../evidence.js';
import type { Failures } from '../failure.js';
import { Findings } from '../leaks/findings.js';
import { Growth } from '../leaks/growth.js';
import { type Peaks, Summarizer } from '../summary.js';
import { type ProgressOptions, type Walk, walkTrace } from '../walk.js';
import { type Scene, Stage } from './scene.js';

/** What only the whole of a trace can tell: where there is something to explain, and what leaks. */
export interface Survey {
  readonly peaks: Peaks;
  readonly failures: Failures;
  readonly leaks: Findings;
  readonly evidence: Evidence;
  readonly ending: TraceEnding | undefined;
  /** Of the last event, which is often the one to explain. Undefined if that could not be read. */
  readonly last: Scene | undefined;
}

/** Reads the whole trace once. With `endsAtFault`, an event that cannot follow is damage, and no error. */
export function surveyTrace(trace: Trace, endsAtFault: boolean, { onProgress }: ProgressOptions): Survey {
  const capabilities = capabilitiesOf(trace.header);
  const summarizer = new Summarizer(trace.header);
  const growth = new Growth(capabilities);
  const stage = new Stage(trace, growth.census);
  let walk: Walk | undefined;
  let [events, fault] = [0, undefined as TraceEnding | undefined];
  try {
    walkTrace(trace, {
      onProgress,
      onStart(start) {
        walk = start;
        summarizer.onStart(start);
        growth.start(start);
        stage.start(start);
      },
      beforeEvent: summarizer.beforeEvent,
      onEvent(event, at) {
        events = at.events;
        summarizer.onEvent(event);
        growth.follow(event, at);
        stage.follow(event, at);
      },
    });
  } catch (error) {
    if (!endsAtFault || !walk || !(error instanceof AllocatorError)) throw error;
    fault = { truncated: true, damaged: true, damage: error.message };
  }
  const end = walk as Walk;
  return {
    peaks: summarizer.peaks,
    failures: summarizer.failures,
    leaks: new Findings(growth, end, capabilities),
    evidence: evidenceOf(fault ? { ending: fault, events } : end),
    ending: end.ending,
    last: fault ? undefined : stage.sceneOf(end),
  };
}
