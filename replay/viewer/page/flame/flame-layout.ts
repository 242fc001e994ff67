// Where the boxes of a flame graph lie on the page.
import type { Flame, FlameBox } from '../../protocol.js';

export const rowHeight = 20;
export const flameMargin = 10;

/** The box at a point of the whole picture. */
export function boxAt({ boxes }: Flame, width: number, x: number, y: number): FlameBox | undefined {
  const [depth, across] = [
    Math.floor((y - flameMargin / 2) / rowHeight),
    (x - flameMargin) / (width - 2 * flameMargin),
  ];
  return boxes.find((box) => box.depth === depth && across >= box.left && across < box.left + box.width);
}

export function flameHeight({ boxes }: Flame): number {
  return flameMargin + rowHeight * (1 + boxes.reduce((deepest, { depth }) => Math.max(deepest, depth), 0));
}
