import { formatBytes } from '../../../../src/internal.js';
import { formatCount } from '../../../analysis/printable.js';

/** A rounded size, with the exact one beside it. */
export function formatExactly(bytes: number): string {
  return bytes < 1024 ? formatBytes(bytes) : `${formatBytes(bytes)} (${formatCount(bytes)} B)`;
}

/** The names of the bits that are set. `flags` may pass 32 bits. */
export function formatFlags(flags: number, names: Readonly<Record<string, number>>): string {
  const set = Object.entries(names).filter(([, bit]) => Math.floor(flags / bit) % 2 === 1);
  const rest = set.reduce((left, [, bit]) => left - bit, flags);
  return [...set.map(([name]) => name), ...(rest > 0 ? [`0x${rest.toString(16)}`] : [])].join(' | ') || 'none';
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least `value`. */
export function roundStep(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return power * ([1, 2, 5].find((factor) => power * factor >= value) ?? 10);
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A share of a whole, to a tenth where it is small. */
export function formatShare(share: number): string {
  return `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
}
