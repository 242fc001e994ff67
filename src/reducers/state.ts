import { AllocatorError } from '../events/errors.js';
import { type AllocatorEvent, findEventProblem } from '../events/events.js';
import { show } from '../events/fields.js';
import type { Setup } from '../events/setup.js';
import { apply } from './apply.js';
import { createBooks } from './books.js';
import { hashOf } from './hash.js';
import type { Books } from './layout.js';
import { refuse } from './lookup.js';
import { Store, type Version } from './store.js';

/** An allocator's block metadata at one moment. It never changes, and is opaque: compare states by `hashState`. */
export class State {
  readonly #version: Version<Books>;

  private constructor(version: Version<Books>) {
    this.#version = version;
    Object.freeze(this);
  }

  /** @internal */
  static of(books: Books): State {
    return new State(books.take());
  }

  /** @internal */
  static visit<T>(state: State, use: (books: Books) => T): T {
    if (!(state instanceof State)) throw new AllocatorError('INVALID_ARGUMENT', `${show(state)} is not a state`);
    return Store.visit(state.#version, use);
  }
}

/** The state before the first event: of `allocator.setup`, or of a trace's `header.setup`. */
export function initialState(setup: Setup): State {
  return State.of(createBooks(setup));
}

/**
 * The state after `event`. The given state stays valid, and can be reduced again with another event. An event that
 * does not follow from the state throws `INVALID_EVENT`.
 */
export function reduce(state: State, event: AllocatorEvent): State {
  const problem = findEventProblem(event);
  if (problem !== undefined) refuse(problem);
  return State.visit(state, (books) => {
    apply(books, event);
    if (!books.owned) books.settle();
    return State.of(books);
  });
}

/** A digest of the frame, pools, blocks and allocations. It is the same for the same state in every release. */
export function hashState(state: State): string {
  return State.visit(state, hashOf);
}
