import { AllocatorError } from '../../src/index.js';
import { show } from '../../src/internal.js';
import { capabilitiesOf } from '../trace/capabilities.js';
import type { TraceHeader } from '../trace/trace.js';

/** Whether a trace's requests are ones that our allocator or virtual block takes. */
export function canRerun(header: TraceHeader): boolean {
  const { api, virtual } = capabilitiesOf(header);
  return api === 'vulkan' || api === 'pytorch' || virtual;
}

/** `purpose` ends the sentence "It cannot be …". */
export function checkCanRerun(header: TraceHeader, purpose: string): void {
  if (canRerun(header)) return;
  const { api, words } = capabilitiesOf(header);
  const why = `This is a trace of ${words.api === api ? show(api) : words.api}, whose ${words.allocation}s ask for no Vulkan memory type`;
  const instead = 'explain, leaks, diff and view read it as it was recorded';
  throw new AllocatorError('INVALID_ARGUMENT', `${why}, so it cannot be ${purpose}; ${instead}.`);
}
