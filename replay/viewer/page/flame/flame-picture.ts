import { formatBytes } from '../../../../src/internal.js';
import type { Flame, FlameBox } from '../../protocol.js';
import { type Brush, inkOn, rectangle, write } from '../kit/surface.js';
import { placeOf, rowHeight } from './flame-layout.js';

const tints = 4;

/** The lines of one function share a tint. */
function colourOf({ role, frame }: FlameBox, { measure }: Flame): string {
  if (role !== 'own') return `flame-${role}`;
  const name = frame?.function ?? frame?.file ?? frame?.module ?? '';
  const hash = [...name.slice(0, 48)].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 65521, 0);
  return `${measure === 'shrank' ? 'frost' : 'flame'}-${hash % tints}`;
}

export function signedBytes({ bytes }: FlameBox, { measure }: Flame): string {
  return `${{ live: '', grew: '+', shrank: '−' }[measure]}${formatBytes(bytes)}`;
}

function drawLabel(brush: Brush, box: FlameBox, flame: Flame, left: number, width: number, top: number): void {
  const colour = inkOn(brush, colourOf(box, flame));
  const y = top + rowHeight / 2;
  const size =
    width > 170 ? write(brush, signedBytes(box, flame), left + width - 6, y, { colour, align: 'right' }) + 10 : 0;
  write(brush, box.label, left + 5, y, { colour, room: width - 10 - size, bold: box.role === 'root' });
}

/** The root is at the top, so that the picture reads as a page does, and a deep stack scrolls the same way. */
export function drawFlame(brush: Brush, flame: Flame, scroll: number, chosen: string | undefined): void {
  const { pen } = brush;
  const chosenDepth = flame.boxes.find(({ key }) => key !== undefined && key === chosen)?.depth ?? 0;
  for (const box of flame.boxes) {
    const { left, width, top: wholeTop } = placeOf(box, brush.width);
    const top = wholeTop - scroll;
    if (top < -rowHeight || top > brush.height) continue;
    // Those above the chosen one are drawn at full width, though they hold more.
    pen.globalAlpha = box.depth < chosenDepth ? 0.55 : 1;
    rectangle(brush, colourOf(box, flame), left, top, width > 2 ? width - 1 : Math.max(width, 0.5), rowHeight - 1);
    pen.globalAlpha = 1;
    if (width > 30) drawLabel(brush, box, flame, left, width, top);
    if (chosenDepth === 0 || box.depth !== chosenDepth) continue;
    Object.assign(pen, { strokeStyle: brush.colour('text'), lineWidth: 2 });
    pen.strokeRect(left + 1, top + 1, width - 3, rowHeight - 3);
  }
}
