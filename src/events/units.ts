export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

/** A size for people: bytes, KiB or MiB. */
export function formatBytes(bytes: number): string {
  const magnitude = Math.abs(bytes);
  if (magnitude < KiB) return `${bytes} B`;
  if (magnitude < MiB) return `${(bytes / KiB).toFixed(1)} KiB`;
  return `${(bytes / MiB).toFixed(1)} MiB`;
}

// Sizes pass 32 bits, so these use no bit operators. The floor of a quotient of safe integers is exact.
export const alignDown = (value: number, alignment: number): number => Math.floor(value / alignment) * alignment;
export const alignUp = (value: number, alignment: number): number => Math.ceil(value / alignment) * alignment;
// biome-ignore lint/complexity/useMathMinMax: its care for NaN and −0 costs several times the comparison.
export const larger = (first: number, second: number): number => (first > second ? first : second);
export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
