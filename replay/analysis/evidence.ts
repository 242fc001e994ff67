import { AllocatorError, type AllocatorEvent } from '../../src/index.js';
import { foldStack } from '../symbols/fold.js';
import { capabilitiesOf } from '../trace/capabilities.js';
import type { Stack } from '../trace/stack.js';
import type { Trace, TraceEnding, TraceHeader } from '../trace/trace.js';
import { describeCall } from './describe-event.js';
import { counted, formatCount } from './printable.js';
import { RecentEvents } from './recent-events.js';
import { shortStack } from './stack-text.js';
import type { Walk } from './walk.js';

/** How far a trace's evidence goes. Every report has these fields. */
export interface Evidence {
  /** The file ends early: it was never closed, or it is cut or damaged. */
  readonly truncated: boolean;
  /** The file is spoilt, as against one that merely ends early. */
  readonly damaged: boolean;
  /** What stopped the reading, with the byte or line. */
  readonly damage?: string;
  /** It is damaged, or cut before its first event, so it can show that something is wrong but not that all is well. */
  readonly inconclusive: boolean;
  /** How the program ended, where the trace tells. */
  readonly programEnd?: TraceEnding['programEnd'];
  readonly exitCode?: number;
  readonly signal?: string;
  /** Where the program's own code was when that signal came. */
  readonly crashStack?: Stack;
  /** The driver call that was under way when the process died. */
  readonly pendingDriverCall?: string;
  /** The sentence that a report begins with, where the file is not whole or the program did not end well. */
  readonly warning?: string;
  /** Where the program crashed, or may have: the last things that it did, oldest first. */
  readonly lastCalls?: readonly string[];
}

/** What is known of a trace's end. A walk will do. */
export interface TraceEnd extends Pick<Walk, 'ending' | 'events'> {
  readonly recent?: RecentEvents;
  readonly header?: TraceHeader;
}

const mostLastCalls = 4;

function describeCrash({ programEnd, signal, exitCode, pendingDriverCall }: TraceEnding): string | undefined {
  const inside = pendingDriverCall === undefined ? '' : ` inside the driver's ${pendingDriverCall}`;
  if (programEnd === 'signal') {
    const wasAsked = /^SIG(INT|TERM|HUP|KILL)$/.test(signal ?? '');
    return `The program ${wasAsked ? 'was killed' : 'crashed'}${signal ? ` (${signal})` : ''}${inside}`;
  }
  if (programEnd === 'exception') return 'The program crashed (an uncaught exception)';
  if (programEnd === 'exit') return exitCode ? `The program ended in an error (exit status ${exitCode})` : undefined;
  return inside ? `The program crashed or was killed${inside}` : undefined;
}

function warningOf(ending: TraceEnding, events: number, crashStack: Stack | undefined): string | undefined {
  const { truncated, damaged, damage, programEnd } = ending;
  const why = damage === undefined ? '' : ` (${damage.replace(/\.$/, '')})`;
  if (damaged) {
    const read = events === 0 ? 'no event' : `only its first ${events === 1 ? 'event' : counted(events, 'event')}`;
    return `The file is damaged${why}, and ${read} could be read.`;
  }
  const crash = describeCrash(ending);
  if (truncated && events === 0)
    return `${crash ? `${crash}, and the` : 'The'} file ends before its first event${why}.`;
  const last = `event ${formatCount(events)}`;
  if (crash) return `${crash} after ${last}${crashStack ? `, at ${shortStack(crashStack)}` : ''}.`;
  if (!truncated) return undefined;
  if (programEnd === 'exit' && damage === undefined) return undefined;
  return `The file ends early, after ${last}${why}: the program crashed, was killed or is still running, or the file was cut.`;
}

const isCrashMark = (event: AllocatorEvent, ending: TraceEnding | undefined): boolean =>
  event.type === 'marked' && event.label === ending?.signal;

function lastCallsOf({ recent, header, ending }: TraceEnd): string[] {
  const capabilities = header && capabilitiesOf(header);
  const lines = (recent?.list() ?? []).flatMap(({ event, number }) => {
    const call = isCrashMark(event, ending) ? undefined : describeCall(event, capabilities);
    return call === undefined ? [] : `event ${number}: ${call}`;
  });
  return lines.slice(-mostLastCalls);
}

/** The evidence of a walk. One that stopped before the end has seen nothing wrong. */
export function evidenceOf(end: TraceEnd): Evidence {
  const { ending = { truncated: false }, events } = end;
  const { truncated, damaged = false, damage, programEnd, exitCode, signal, pendingDriverCall } = ending;
  const inconclusive = damaged || (truncated && events === 0);
  const lastMark = end.recent?.list().findLast(({ event }) => event.type === 'marked')?.event;
  const markStack = end.recent?.markStack;
  const crashStack = lastMark && isCrashMark(lastMark, ending) && markStack?.length ? foldStack(markStack) : undefined;
  const warning = warningOf(ending, events, crashStack);
  const lastCalls = warning === undefined || inconclusive ? undefined : lastCallsOf(end);
  return {
    truncated,
    damaged,
    damage,
    inconclusive,
    programEnd,
    exitCode,
    signal,
    crashStack,
    pendingDriverCall,
    warning,
    lastCalls,
  };
}

/** Reads a whole file to learn how it ends, for a report that stopped before its end or jumped over a part. */
export function readToEnd(trace: Trace): TraceEnd {
  const reader = trace.read();
  const recent = new RecentEvents();
  let events = reader.start;
  try {
    for (let event = reader.next(); event; event = reader.next()) recent.add(event, ++events, reader);
  } catch (error) {
    if (!(error instanceof AllocatorError)) throw error;
    return { events, ending: { truncated: true, damaged: true, damage: error.message } };
  }
  return { events, recent, header: trace.header, ending: reader.ending };
}

/** A report's first line: how far the evidence goes, and then the answer. */
export function qualified({ warning }: Evidence, answer: string): string {
  return warning === undefined ? answer : `${warning} ${answer}`;
}
