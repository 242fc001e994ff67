import type { Action } from './actions/action.js';
import { actionsOf } from './actions/index.js';
import { drawVirtualOptions } from './actions/virtual.js';
import type { Session } from './checker/session.js';
import { VirtualSession } from './checker/virtual-session.js';
import type { Dice } from './dice.js';
import type { Step } from './scenario.js';
import { drawOptionSets } from './setups.js';

/** A short run has no time to wait for a rare call. */
const boosts = { short: [1, 4, 12], medium: [0.5, 1, 3], long: [0.02, 0.05, 0.2] };

interface Entry {
  readonly call: string;
  readonly action: Action;
  /** The sum of the weights up to and with this one. */
  readonly upTo: number;
}

/**
 * Draws a run's steps. Each run switches most kinds of step off and stresses a few, because calls that undo each other
 * keep a run that has them all in shallow states (Groce and others, "Swarm Testing").
 */
export class Swarm {
  private readonly entries: Entry[] = [];
  private readonly population: number;
  /** How many live allocations the run is heading for. It swings, which leaves holes. */
  private goal: number;
  private refusals = 0;

  constructor(
    private readonly dice: Dice,
    private readonly session: Session,
    length: number,
  ) {
    dice.options =
      session instanceof VirtualSession
        ? { described: [], bare: drawVirtualOptions(dice, session.block.space.description.algorithm === 'linear') }
        : drawOptionSets(dice, session.model.defaults.length);
    this.goal = this.population = 2 + dice.spread(Math.min(length / 3, 4000));
    const keptShare = dice.pick([0.15, 0.3, 0.6]);
    const scales = new Map([
      ['always', 1],
      ...dice.theme.map((group) => [group, dice.length === 'short' ? 5 : 2] as const),
    ]);
    const main = dice.theme.includes('createBuffer') || dice.chance(0.25) ? 'createBuffer' : 'allocateMemory';
    let upTo = 0;
    for (const [call, action] of Object.entries(actionsOf(session))) {
      const group = call === main ? 'always' : (action.group ?? call);
      if (!scales.has(group)) scales.set(group, dice.chance(keptShare) ? dice.pick(boosts[dice.length]) : 0);
      const weight = action.weight * (scales.get(group) ?? 0);
      upTo += weight;
      if (weight > 0) this.entries.push({ call, action, upTo });
    }
  }

  /** A run that only stayed at a limit would be refused again and again, and learn nothing more. */
  private retreat(live: number): void {
    this.refusals = this.session.reach['out of memory'];
    if (this.dice.chance(0.3)) this.goal = Math.min(this.goal, Math.floor(live * this.dice.fraction()));
  }

  next(): Step {
    const { dice, session, entries } = this;
    for (;;) {
      const live = session.allocations.all.length;
      if (dice.chance(live === this.goal ? 0.05 : 0.25 / this.population)) this.goal = dice.between(0, this.population);
      if (session.reach['out of memory'] > this.refusals) this.retreat(live);
      const point = dice.fraction() * entries[entries.length - 1].upTo;
      let index = 0;
      while (entries[index].upTo <= point) index++;
      const { call, action } = entries[index];
      const isAgainstGoal = action.role === (live > this.goal ? 'adds' : 'removes');
      const step = isAgainstGoal && dice.chance(0.7) ? undefined : action.draw(dice, session, call);
      if (step) return step;
    }
  }
}
