// Judges a run with faults against the clean run.
import { constants } from 'node:os';
import type { LayerFault } from '../../record/native/faults.js';
import { type Stack, siteOf } from '../../trace/stack.js';
import type { Exit } from './processes.js';

/** Calls of one function from one stack. */
export interface FallibleCalls {
  readonly function: string;
  readonly stack: Stack;
  readonly count: number;
}

/** Objects of one kind, made from one stack, that were never destroyed. */
export interface Leftover {
  readonly kind: string;
  readonly stack: Stack;
  readonly count: number;
  readonly bytes: number;
}

/** What one run of the program did, over all its processes. */
export interface ProgramRun {
  readonly faults: readonly LayerFault[];
  readonly exit: Exit;
  /** Holds its files. */
  readonly folder: string;
  /** The layer's file of the process that matters most. Undefined if none used Vulkan. */
  readonly file: string | undefined;
  readonly sites: readonly (FallibleCalls & { readonly site: string })[];
  /** Those that the layer made, in the order of the first of each. */
  readonly failures: readonly FallibleCalls[];
  /** The first function that the pretended GPU or a heap's limit refused. */
  readonly refusedCall: string | undefined;
  /** The fatal signal that the layer saw, and where. */
  readonly crash: { readonly signal: string; readonly stack?: Stack } | undefined;
  /** What devices still held when they were destroyed. */
  readonly leaked: readonly Leftover[];
  /** What devices that were never destroyed held at the end. */
  readonly abandoned: readonly Leftover[];
  /** The processes that used Vulkan, and ended without running their exit handlers. */
  readonly endedAbruptly: readonly number[];
  /** Why the layer's files may not tell all. */
  readonly incomplete: string | undefined;
}

/** A run that crashed, hung or leaked. */
export interface BadRun extends Pick<ProgramRun, 'faults' | 'exit' | 'folder' | 'file' | 'failures'> {
  readonly outcome: 'crash' | 'hang' | 'leak';
  readonly signal?: string;
  /** Where it crashed, or was when it was stopped. */
  readonly stoppedAt?: Stack;
  /** Beyond what the clean run leaves. */
  readonly leaked?: readonly Leftover[];
}

/** What killed the program, or a process of it, if anything did. */
export function signalOf({ exit: { signal, code = 0 }, crash, endedAbruptly }: ProgramRun): string | undefined {
  if (crash ?? signal) return crash?.signal ?? signal;
  if (process.platform === 'win32') {
    // Exceptions end a process with their own number. A plain `return -1` is above them all.
    return code >= 0xc0000000 && code < 0xf0000000 ? `exception 0x${code.toString(16)}` : undefined;
  }
  // This is how a shell, or a program's own handler, passes a crash on.
  const passedOn = (['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE', 'SIGILL'] as const).find(
    (name) => code === 128 + constants.signals[name],
  );
  return endedAbruptly.length > 0 ? passedOn : undefined;
}

/** Only its parent hears whether such a process died or called `_exit`. */
export function hasLostChild({ exit, endedAbruptly }: ProgramRun): boolean {
  return endedAbruptly.some((processId) => processId !== exit.processId);
}

/** Each of `these`, less as many of `those` as have its key. */
function without(
  these: readonly Leftover[],
  those: readonly Leftover[],
  keyOf: (each: Leftover) => string,
): Leftover[] {
  const spare = new Map<string, number>();
  for (const each of those) spare.set(keyOf(each), (spare.get(keyOf(each)) ?? 0) + each.count);
  return these.flatMap((each) => {
    const allowed = spare.get(keyOf(each)) ?? 0;
    const count = each.count - allowed;
    spare.set(keyOf(each), Math.max(0, -count));
    return count > 0 ? { ...each, count, bytes: Math.round((each.bytes * count) / each.count) } : [];
  });
}

/** What a program always leaks is no finding, also where a fallback made it in place of the usual call. */
function leaksBeyond(run: ProgramRun, clean: ProgramRun): Leftover[] {
  const placeOf = ({ kind, stack }: Leftover) => `${kind} ${siteOf(stack)}`;
  const usual = [...clean.leaked, ...clean.abandoned];
  const [added, missing] = [without(run.leaked, usual, placeOf), without(usual, run.leaked, placeOf)];
  const known = new Set(clean.sites.map(({ stack }) => siteOf(stack)));
  const isFallback = ({ stack }: Leftover) => !known.has(siteOf(stack));
  return [
    ...added.filter((each) => !isFallback(each)),
    ...without(added.filter(isFallback), missing, ({ kind }) => kind),
  ];
}

/** Undefined for a pass: any exit status is one. */
export function judge(run: ProgramRun, clean: ProgramRun): BadRun | undefined {
  const { faults, exit, folder, file, failures, crash } = run;
  const common = { faults, exit, folder, file, failures };
  // A crash can outlast the timeout, in a handler or while its core is saved. SIGABRT is how a hang is stopped.
  if (exit.stopped && (crash?.signal ?? 'SIGABRT') === 'SIGABRT')
    return { ...common, outcome: 'hang', stoppedAt: crash?.stack };
  const signal = signalOf(run);
  if (signal !== undefined) return { ...common, outcome: 'crash', signal, stoppedAt: crash?.stack };
  const leaked = leaksBeyond(run, clean);
  return leaked.length > 0 ? { ...common, outcome: 'leak', leaked } : undefined;
}
