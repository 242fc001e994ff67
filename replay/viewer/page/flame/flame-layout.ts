// Where the boxes of a flame graph lie on the page.
import type { Flame, FlameBox } from '../../protocol.js';

export const rowHeight = 20;
const flameMargin = 10;

/** The box at a point of the whole picture. */
export function boxAt({ boxes }: Flame, width: number, x: number, y: number): FlameBox | undefined {
  const [depth, across] = [
    Math.floor((y - flameMargin / 2) / rowHeight),
    (x - flameMargin) / (width - 2 * flameMargin),
  ];
  return boxes.find((box) => box.depth === depth && across >= box.left && across < box.left + box.width);
}

/** Where a box lies in the whole picture. */
export function placeOf(box: FlameBox, pictureWidth: number): Record<'left' | 'top' | 'width', number> {
  const across = pictureWidth - 2 * flameMargin;
  const left = Math.round(flameMargin + box.left * across);
  const width = Math.round(flameMargin + (box.left + box.width) * across) - left;
  return { left, top: flameMargin / 2 + box.depth * rowHeight, width };
}

/** The box to which an arrow key leads: the one above, the widest below, or the next in the same row. */
export function neighbourOf({ boxes }: Flame, from: FlameBox, key: string): FlameBox {
  const index = boxes.indexOf(from);
  const candidates = {
    ArrowUp: boxes.slice(0, index).findLast(({ depth }) => depth < from.depth),
    ArrowDown: boxes.slice(index + 1, index + 2).find(({ depth }) => depth > from.depth),
    ArrowLeft: boxes.slice(0, index).findLast(({ depth }) => depth === from.depth),
    ArrowRight: boxes.slice(index + 1).find(({ depth }) => depth === from.depth),
  };
  return candidates[key as keyof typeof candidates] ?? from;
}

export function flameHeight({ boxes }: Flame): number {
  return flameMargin + rowHeight * (1 + boxes.reduce((deepest, { depth }) => Math.max(deepest, depth), 0));
}
