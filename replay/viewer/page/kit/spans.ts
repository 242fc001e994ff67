/** A stretch of events or bytes. */
export interface AxisSpan {
  readonly from: number;
  readonly to: number;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

/** `span`, made `factor` times as long about `pivot` and shifted, within 0 to `limit`. Undefined once it is all of that. */
export function zoomed(
  span: AxisSpan,
  limit: number,
  least: number,
  pivot: number,
  factor: number,
  shift = 0,
): AxisSpan | undefined {
  const length = Math.max((span.to - span.from) * factor, least);
  if (length >= limit) return undefined;
  const start = pivot - ((pivot - span.from) * length) / (span.to - span.from) + shift;
  const from = clamp(start, 0, limit - length);
  return { from, to: from + length };
}
