/**
 * The `nth` call of one function from one stack fails, by default the first. `site` is the key that the layer gave it.
 * If the fault is `lasting`, so does every later call of that function.
 */
export interface SiteFault {
  readonly site: string;
  readonly nth?: number;
  readonly lasting?: boolean;
}

/** That call of `vkAllocateMemory` fails, counting from 1, and if `lasting`, every later one. */
export interface AllocationFault {
  readonly allocation: number;
  readonly lasting?: boolean;
}

/** From that call of `vkAllocateMemory` on, the heap holds only so many bytes, and its budget says so. */
export interface ShrinkFault {
  readonly fromAllocation: number;
  readonly heap: number;
  readonly bytes: number;
}

/** Something that the layer makes go wrong. Each process counts its own calls. */
export type LayerFault = SiteFault | AllocationFault | ShrinkFault;

/** The most that a run can have. The layer reads them from a setting of limited length. */
export const mostFaults = 100;

/** A fault as `record --fault` takes it. */
export function formatFault(fault: LayerFault): string {
  if ('heap' in fault) return `shrink:${fault.fromAllocation}:${fault.heap}=${fault.bytes}`;
  const call =
    'site' in fault
      ? `site:${fault.site}${(fault.nth ?? 1) > 1 ? `:${fault.nth}` : ''}`
      : `allocation:${fault.allocation}`;
  return fault.lasting ? `${call}+` : call;
}

/** The flags that make `record` repeat a run with these faults. None needs quoting. */
export function faultFlags(faults: readonly LayerFault[]): string[] {
  return faults.flatMap((fault) => ['--fault', formatFault(fault)]);
}
