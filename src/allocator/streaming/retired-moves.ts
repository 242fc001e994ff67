import type { Defragmenter } from '../defragmentation/defragmenter.js';
import type { DefragmentationMove } from '../defragmentation/pass.js';
import type { EventDispatcher } from '../event-dispatcher.js';
import type { DeferredFrees } from './deferred-frees.js';

/** Keeps what the program has given to `allocator.deferred` out of the passes that it runs by hand. */
export class RetiredMoves {
  /** By context: the moves of the open pass that the program was not shown. */
  private readonly hidden = new Map<number, DefragmentationMove[]>();

  constructor(
    private readonly dispatcher: EventDispatcher,
    private readonly defragmenter: Defragmenter,
    private readonly deferred: DeferredFrees,
  ) {}

  beginPass(context: number): DefragmentationMove[] {
    const { dispatcher, defragmenter, deferred } = this;
    for (;;) {
      const moves = dispatcher.call('beginDefragmentationPass', () => defragmenter.beginPass(context));
      const hidden = deferred.isEmpty ? [] : moves.filter((move) => deferred.has(move.srcAllocation));
      if (hidden.length === 0) return moves;
      for (const move of hidden) move.operation = 'ignore';
      if (hidden.length < moves.length) {
        this.hidden.set(context, hidden);
        return moves.filter((move) => move.operation === 'copy');
      }
      dispatcher.call('endDefragmentationPass', () => defragmenter.endPass(context, hidden));
    }
  }

  endPass(context: number, moves: readonly DefragmentationMove[]): void {
    const hidden = this.hidden.get(context);
    this.defragmenter.endPass(context, hidden && Array.isArray(moves) ? [...moves, ...hidden] : moves);
    this.hidden.delete(context);
  }
}
