const texts = {
  imported: 'Allocations in imported memory, counted apart and not made again',
  withoutResource: 'Resources that could not be made here, for which plain memory of the recorded size stood in',
  alias: 'Aliases that did not fit their allocation here and were left out',
  regrouped: 'Allocations made again because their overlapping resources outgrew them',
  unmappable: 'Maps left out because the memory is not host-visible here',
  retried: 'Calls that failed in the recording, succeeded here, and were freed at once',
  granted:
    'Calls that failed in the recording, succeeded here, and stay live, as nothing tells when they would be freed',
  orphan: 'Calls left out because what they refer to does not exist in this run',
  seeded: 'Allocations that were live when the recording began, made first and packed anew',
  inferredPool: 'Pools whose memory type was inferred from their use, as the trace does not say how it was chosen',
  inferredTypeBits:
    'Requests whose memoryTypeBits were inferred from their use, as the trace does not say how they were chosen',
} as const;

/** Counts the ways in which a run departed from its recording. */
export class Remarks {
  private readonly counts = new Map<keyof typeof texts, number>();

  count(remark: keyof typeof texts, change = 1): undefined {
    this.counts.set(remark, (this.counts.get(remark) ?? 0) + change);
  }

  notes(): string[] {
    return [...this.counts].flatMap(([remark, count]) => (count > 0 ? `${texts[remark]}: ${count}.` : []));
  }
}
