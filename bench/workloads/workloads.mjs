// The programs as lists of operations. Ids count up from 0, and what is live at the end is not freed.
import { programs } from './programs.mjs';
import { makeRandom } from './random.mjs';

export const workloadNames = Object.keys(programs);
/** Nothing was tuned on these. */
export const seeds = [101, 102, 103];

function makeTrace() {
  const ops = [];
  const sizes = [];
  const due = new Map();
  const trace = {
    ops,
    frame: 0,
    liveBytes: 0,
    alloc({ size, align, kind }) {
      const id = sizes.length;
      size = Math.ceil(size / align) * align;
      sizes.push(size);
      trace.liveBytes += size;
      ops.push({ op: 'a', id, size, align, kind });
      return id;
    },
    free(id) {
      trace.liveBytes -= sizes[id];
      ops.push({ op: 'f', id });
    },
    /** Frees `id` just after the `frames`-th next `n`. */
    freeAfter(id, frames) {
      const at = trace.frame + frames;
      if (!due.has(at)) due.set(at, []);
      due.get(at).push(id);
    },
    next() {
      ops.push({ op: 'n' });
      trace.frame++;
      for (const id of due.get(trace.frame) ?? []) trace.free(id);
      due.delete(trace.frame);
    },
  };
  return trace;
}

/** Gives `{ op: 'a', id, size, align, kind }` to allocate, `{ op: 'f', id }` to free and `{ op: 'n' }` for a new frame. */
export function generate(name, seed) {
  const trace = makeTrace();
  programs[name](makeRandom(seed), trace);
  return trace.ops;
}

/** A line for bench/native/vma.cpp. */
export function formatOp({ op, id, size, align, kind }) {
  return op === 'a' ? `a ${id} ${size} ${align} ${kind}` : op === 'f' ? `f ${id}` : 'n';
}
