import type { DefragmentationDescription } from '../../events/requests.js';
import { allocationTallyOf, below, blockOf, kindOf, sizeOf } from '../../reducers/model/layout.js';
import { attach, createStandIn, detach, rangeBelow } from '../../reducers/model/ranges.js';
import { lower, type MoveSink, slide } from '../defragmentation/moves.js';
import { hasRunItsCourse } from '../defragmentation/plan.js';
import { fits, type Need } from '../fit.js';
import type { Sketch } from './sketch.js';

const mostPasses = 256;

/**
 * The last resort: the stages of a `full` defragmentation, up to the move after which `need` fits. They fill padding
 * with small allocations, which no window or slide does. After a failure the caller must undo.
 */
export function compactUntil(
  sketch: Sketch,
  pool: number,
  description: DefragmentationDescription,
  need: Need,
): boolean {
  const { metadata } = sketch;
  const allocations = allocationTallyOf(metadata, pool);
  for (const stage of [lower, slide]) {
    for (let passes = 0, moves = 0; passes < mostPasses && !hasRunItsCourse({ moves, allocations }); passes++) {
      const pass = proposeMoves(sketch, (sink) => stage(metadata, pool, description, sink, false));
      if (pass.length === 0) break;
      moves += pass.length;
      for (const { range, block, offset, near } of pass) {
        const left = below(metadata, range);
        sketch.move(range, rangeBelow(metadata, block, offset, near), offset);
        if (fits(metadata, left, need) || fits(metadata, range, need)) return true;
      }
    }
  }
  return false;
}

/** A stage counts on its sources staying until the pass ends, so stand-ins hold the new places meanwhile. */
function proposeMoves({ metadata }: Sketch, run: (sink: MoveSink) => void) {
  const pass: { range: number; block: number; offset: number; near: number }[] = [];
  const sources = new Map<number, number>();
  const none = (): number => 0;
  run({
    move(range, hole, offset) {
      const standIn = createStandIn(metadata, kindOf(metadata, range));
      attach(metadata, standIn, hole, offset, sizeOf(metadata, range));
      sources.set(standIn, range);
      pass.push({ range, block: blockOf(metadata, hole), offset, near: sources.get(hole) ?? hole });
      return true;
    },
    overflow: none,
    open: none,
    opened: none,
  });
  for (const standIn of sources.keys()) detach(metadata, standIn);
  return pass;
}
