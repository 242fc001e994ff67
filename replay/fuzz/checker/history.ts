// Checks of the past: old states, and the run's own traces.
import { type AllocatorEvent, hashState, reduce, type State } from '../../../src/index.js';
import { verifyTrace } from '../../player/verify.js';
import { type MemoryRecording, recordToBytes } from '../../record/memory-recording.js';
import type { Recordable } from '../../record/record-options.js';
import { readBinaryTrace } from '../../trace/binary/binary-reader.js';
import { bytesSource } from '../../trace/io/byte-source.js';
import type { Reach } from '../reach.js';
import { expectSame, violate } from './violation.js';

const mostHeld = 6;
const mostReduced = 48;

interface Held {
  readonly state: State;
  readonly hash: string;
  /** The events that came next. */
  readonly following: AllocatorEvent[];
  /** The hash after them, if another state was held so soon. */
  nextHash?: string;
}

export class HeldStates {
  readonly recording: MemoryRecording;
  private midRun: MemoryRecording | undefined;
  private readonly held: Held[] = [];
  private following: AllocatorEvent[] | undefined;

  constructor(
    private readonly subject: Recordable & { readonly state: State },
    private readonly reach: Reach,
  ) {
    this.recording = recordToBytes(subject, { times: false });
  }

  note(event: AllocatorEvent): void {
    if (this.following?.length === mostReduced) this.following = undefined;
    this.following?.push(event);
  }

  hold(): void {
    const { state } = this.subject;
    const hash = hashState(state);
    if (this.following) this.held[this.held.length - 1].nextHash = hash;
    // The first stays, so that one state lives through all the journal's cuts.
    if (this.held.length === mostHeld) this.held.splice(1, 1);
    this.following = [];
    this.held.push({ state, hash, following: this.following });
  }

  /** Goes on from an old state in two ways, and checks that it is what it was. */
  revisit(which: number): void {
    if (this.held.length === 0) return;
    const { state, hash, following, nextHash } = this.held[which % this.held.length];
    expectSame('old-state', "an old state's hash", hashState(state), hash);
    const fork = reduce(state, { type: 'frame-began', frame: 2 ** 40 });
    const later = following.reduce(reduce, state);
    this.reach['old state read']++;
    if (nextHash === undefined) return;
    expectSame('old-state', 'the hash of an old state reduced with the next events', hashState(later), nextHash);
    if (hashState(fork) === hash) violate('old-state', 'a fork of an old state has its hash');
    this.reach['old state forked']++;
  }

  startRecording(): void {
    this.midRun ??= recordToBytes(this.subject, { times: false });
  }

  /** Call it before the subject is destroyed. */
  checkStates(): void {
    if (this.held.length > 0) this.hold();
    for (let which = 0; which < this.held.length - 1; which++) this.revisit(which);
  }

  /** Call it after. */
  checkTraces(): void {
    const hash = hashState(this.subject.state);
    checkRecording('the trace', this.recording, hash);
    if (!this.midRun) return;
    checkRecording('the trace that began mid-run', this.midRun, hash);
    this.reach['mid-run recording']++;
  }
}

function checkRecording(what: string, recording: MemoryRecording, hash: string): void {
  const trace = readBinaryTrace(bytesSource(recording.close()));
  if (recording.error) violate('trace', `${what} stopped: ${recording.error.message}`);
  const reader = trace.read();
  const { ledger } = reader;
  let events = 0;
  for (let event = reader.next(); event; event = reader.next(), events++) ledger.apply(event);
  expectSame('trace', `the hash that ${what} replays to`, ledger.hash(), hash);
  const { divergence, events: verified } = verifyTrace(trace);
  if (divergence) {
    const [recorded, decided] = [divergence.recorded, divergence.decided].map((event) => JSON.stringify(event));
    violate('trace', `${what} does not verify: event ${divergence.event} is ${recorded}, and is decided as ${decided}`);
  }
  expectSame('trace', `the number of events verified in ${what}`, verified, events);
}
