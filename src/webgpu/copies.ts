// Turns moves into an encoder's commands.

/** In a list of these, a target may overlap its own source from below and earlier sources, but no later one. */
export interface Copy {
  readonly source: GPUBuffer;
  readonly sourceOffset: number;
  readonly target: GPUBuffer;
  readonly targetOffset: number;
  size: number;
}

/** Neighbours that stay neighbours become one copy. */
function joined(copies: readonly Copy[]): Copy[] {
  const runs: Copy[] = [];
  for (const copy of copies) {
    const last = runs.at(-1);
    const follows =
      last?.source === copy.source &&
      last.target === copy.target &&
      last.sourceOffset + last.size === copy.sourceOffset &&
      last.targetOffset + last.size === copy.targetOffset;
    if (follows) last.size += copy.size;
    else runs.push(copy);
  }
  return runs;
}

/** Copies within one buffer fill the scratch buffer and then empty it, so that the GPU seldom has to wait between. */
export function encodeCopies(encoder: GPUCommandEncoder, scratch: GPUBuffer, copies: readonly Copy[]): void {
  const capacity = scratch.size;
  const parked: Copy[] = [];
  let filled = 0;
  const encode = ({ source, sourceOffset, target, targetOffset, size }: Copy): void =>
    encoder.copyBufferToBuffer(source, sourceOffset, target, targetOffset, size);
  const unpark = (): void => {
    joined(parked.splice(0)).forEach(encode);
    filled = 0;
  };
  for (const copy of joined(copies)) {
    const { source, sourceOffset, target, targetOffset } = copy;
    if (source !== target) encode(copy);
    for (let done = 0; source === target && done < copy.size; ) {
      const size = Math.min(copy.size - done, capacity - filled);
      encoder.copyBufferToBuffer(source, sourceOffset + done, scratch, filled, size);
      parked.push({ source: scratch, sourceOffset: filled, target, targetOffset: targetOffset + done, size });
      done += size;
      filled += size;
      if (filled === capacity) unpark();
    }
  }
  unpark();
}
