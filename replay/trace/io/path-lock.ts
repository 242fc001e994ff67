import { mkdirSync, rmdirSync, statSync } from 'node:fs';

/** A lock is held for a few system calls, so one this old was left by a process that died. */
const staleMilliseconds = 5000;

function release(lock: string): void {
  try {
    rmdirSync(lock);
  } catch {
    // Another has taken it for stale.
  }
}

/** False where no lock can be had. The action then meets the same obstacle, and reports it, or needs none. */
function acquire(lock: string): boolean {
  const pause = new Int32Array(new SharedArrayBuffer(4));
  for (const start = performance.now(); performance.now() - start < 4 * staleMilliseconds; ) {
    try {
      mkdirSync(lock);
      return true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') return false;
    }
    const held = statSync(lock, { throwIfNoEntry: false });
    if (held?.isDirectory() === false) return false;
    if (held !== undefined && Math.abs(Date.now() - held.mtimeMs) > staleMilliseconds) release(lock);
    Atomics.wait(pause, 0, 0, 1);
  }
  return false;
}

/** Runs `action` while no other thread or process of ours gives the name `path` to a file or takes it away. */
export function withPathLock<T>(path: string, action: () => T): T {
  const lock = `${path}.vkledger-lock`;
  const locked = acquire(lock);
  try {
    return action();
  } finally {
    if (locked) release(lock);
  }
}
