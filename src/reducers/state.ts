import { AllocatorError } from '../events/errors.js';
import { type AllocatorEvent, findEventProblem } from '../events/events.js';
import { show } from '../events/fields.js';
import type { Setup } from '../events/setup.js';
import { apply } from './apply.js';
import type { Metadata } from './model/layout.js';
import { refuse } from './model/lookup.js';
import { createMetadata } from './model/metadata.js';
import { hashOf } from './queries/hash.js';
import { overviewOf } from './queries/listings.js';
import { Store } from './store/store.js';
import type { Version } from './store/version.js';

/**
 * An allocator's block metadata at one moment. It never changes. Read it with `listAllocations` and its like, and
 * compare states by `hashState`.
 */
export class State {
  readonly #version: Version<Metadata>;

  private constructor(version: Version<Metadata>) {
    this.#version = version;
    Object.freeze(this);
  }

  /** @internal */
  static of(metadata: Metadata): State {
    return new State(metadata.take());
  }

  /** @internal */
  static visit<T>(state: State, use: (metadata: Metadata) => T): T {
    if (!(state instanceof State)) throw new AllocatorError('INVALID_ARGUMENT', `${show(state)} is not a state`);
    return Store.visit(state.#version, use);
  }

  /** @internal What `console.log` and the REPL print in Node, Deno and Bun. */
  [Symbol.for('nodejs.util.inspect.custom')](
    depth: number,
    options: object,
    inspect: (value: unknown, options: object) => string,
  ): string {
    if (depth < 0) return '[State]';
    return `State ${inspect(State.visit(this, overviewOf), { ...options, depth })}`;
  }
}

/** The state before the first event: of `allocator.setup`, or of a trace's `header.setup`. */
export function initialState(setup: Setup): State {
  return State.of(createMetadata(setup));
}

/**
 * The state after `event`. The given state stays valid, and can be reduced again with another event. An event that
 * does not follow from the state throws `INVALID_EVENT`.
 */
export function reduce(state: State, event: AllocatorEvent): State {
  const problem = findEventProblem(event);
  if (problem !== undefined) refuse(problem);
  return State.visit(state, (metadata) => {
    apply(metadata, event);
    if (!metadata.owned) metadata.settle();
    return State.of(metadata);
  });
}

/** A digest of the frame, pools, blocks and allocations. It is the same for the same state in every release. */
export function hashState(state: State): string {
  return State.visit(state, hashOf);
}
