import type { Session } from '../checker/session.js';
import type { Dice } from '../dice.js';
import type { Step } from '../scenario.js';

/** One kind of step: how to make one up, and how to run it and check its outcome. */
export interface Action<S extends Session = Session> {
  /** How often it is drawn, against the others. */
  readonly weight: number;
  /** Steps that add allocations are held back above the run's goal, and those that remove them below it. */
  readonly role?: 'adds' | 'removes';
  /** Actions of one group are switched off together. Without a group, each is switched on its own. */
  readonly group?: string;
  /** A step that suits the state, or undefined if there is none. */
  draw(dice: Dice, session: S, call: string): Step | undefined;
  /** It does nothing if the step does not apply, as after shrinking. */
  run(session: S, step: Step): void;
}

export type Actions<S extends Session = Session> = Readonly<Record<string, Action<S>>>;
