import { AllocatorError } from '../../../src/index.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import type { Trace, TraceEnding } from '../../trace/trace.js';
import { type Evidence, evidenceOf } from '../evidence.js';
import type { Failures } from '../failure.js';
import { Findings } from '../leaks/findings.js';
import { Growth } from '../leaks/growth.js';
import { type Peaks, Summarizer } from '../summary.js';
import { type ProgressOptions, type Walk, walkTrace } from '../walk.js';
import { Bookmark } from './bookmark.js';
import { revisitScene, type Scene, SceneStage } from './scene.js';

/** What only the whole of a trace can tell: where there is something to explain, and what leaks. */
export interface ExplainSurvey {
  readonly peaks: Peaks;
  readonly failures: Failures;
  readonly leaks: Findings;
  readonly evidence: Evidence;
  readonly ending: TraceEnding | undefined;
  /** The scene of the last event, the peak or a failure that mattered, where it can be had with no new census. */
  sceneAt(at: number, options: ProgressOptions): Scene | undefined;
}

/** Reads the whole trace once. With `endsAtFault`, an event that cannot follow is damage, and no error. */
export function surveyTrace(trace: Trace, endsAtFault: boolean, { onProgress }: ProgressOptions): ExplainSurvey {
  const capabilities = capabilitiesOf(trace.header);
  const summarizer = new Summarizer(trace.header);
  const { failures, peaks } = summarizer;
  const bookmarks = [new Bookmark(), new Bookmark(), new Bookmark()];
  const [atPeak, atFirst, atFatal] = bookmarks;
  const growth = new Growth(capabilities, (member, id) => {
    for (const bookmark of bookmarks) bookmark.noteEnd(member, id);
  });
  const stage = new SceneStage(trace);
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
        if (event.type === 'named' || event.type === 'resized') {
          for (const bookmark of bookmarks) bookmark.noteChange(event.allocation);
        }
        if (peaks.peakEvent === events) atPeak.moveTo(at, stage.mark);
        if (failures.first?.event === events) atFirst.moveTo(at, stage.mark);
        if (failures.fatal?.event === events) atFatal.moveTo(at, stage.mark);
      },
    });
  } catch (error) {
    if (!endsAtFault || !walk || !(error instanceof AllocatorError)) throw error;
    fault = { truncated: true, damaged: true, damage: error.message };
  }
  const end = walk as Walk;
  return {
    peaks,
    failures,
    leaks: new Findings(growth, end, capabilities),
    evidence: evidenceOf(fault ? { ending: fault, events } : end),
    ending: end.ending,
    sceneAt(at, options) {
      if (fault) return undefined;
      const last = stage.sceneOf(end, growth.census.members.values());
      if (at === last.number || at === Number.POSITIVE_INFINITY) return last;
      const bookmark = bookmarks.find(({ number }) => number === at);
      const members = bookmark?.members(last.members);
      return (
        members &&
        revisitScene(trace, { number: at, members, mark: bookmark?.mark, hasHistory: last.hasHistory }, options)
      );
    },
  };
}
