// What is drawn over the map: the arrows of moves, and the frame of the selection.
import { clamp } from '../kit/spans.js';
import type { Brush } from '../kit/surface.js';
import { gutter, laneOf, type MapLayout } from './map-layout.js';

/** More arrows than this hide the map, so the rest show only as their hatched targets. */
const arrowLimit = 100;

interface Place {
  readonly left: number;
  readonly right: number;
  readonly top: number;
}

/** Where an allocation is drawn, pressed to the edge if the lens leaves it out. Undefined if its lane is not shown. */
function placeOf(layout: MapLayout, scroll: number, index: number): Place | undefined {
  const { offsets, sizes } = layout.map;
  const lane = laneOf(layout.map, index);
  const top = layout.topOf(lane);
  const xOf = (offset: number) => clamp(layout.xOf(lane, offset), gutter, gutter + layout.barWidth);
  return top === undefined
    ? undefined
    : { left: xOf(offsets[index]), right: xOf(offsets[index] + sizes[index]), top: top - scroll };
}

function drawArrow({ pen }: Brush, laneHeight: number, source: Place, target: Place): void {
  const [[startX, startY], [endX, endY]] = [source, target].map(({ left, right, top }) => [
    (left + right) / 2,
    top + laneHeight / 2,
  ]);
  const bend = startY === endY ? -laneHeight : (startY - endY) / 2;
  const tail = Math.sign(bend) * 6;
  pen.beginPath();
  pen.moveTo(startX, startY);
  pen.bezierCurveTo(startX, startY + (startY === endY ? bend : -bend), endX, endY + bend, endX, endY + tail);
  pen.stroke();
  pen.beginPath();
  pen.arc(startX, startY, 2, 0, 2 * Math.PI);
  pen.moveTo(endX, endY);
  pen.lineTo(endX - 3, endY + tail);
  pen.lineTo(endX + 3, endY + tail);
  pen.fill();
}

/** Only moves that start or end in sight have arrows. While one that moves is selected, the others recede. */
export function drawMoves(brush: Brush, layout: MapLayout, scroll: number, selected: number): void {
  const { pen, colour, height } = brush;
  const { moves } = layout.map;
  const isInSight = ({ top }: Place): boolean => top > -layout.laneHeight && top < height;
  const arrows: { source: Place; target: Place; isChosen: boolean }[] = [];
  for (let move = 0; move < moves.length; move += 2) {
    const [source, target] = [placeOf(layout, scroll, moves[move]), placeOf(layout, scroll, moves[move + 1])];
    const isChosen = moves[move] === selected;
    if (source && target && (isChosen || isInSight(source) || isInSight(target)))
      arrows.push({ source, target, isChosen });
  }
  const stride = Math.ceil(arrows.length / arrowLimit);
  const alpha = arrows.some(({ isChosen }) => isChosen) ? 0.1 : clamp(20 / arrows.length, 0.25, 0.85);
  pen.strokeStyle = pen.fillStyle = colour('text');
  for (const [index, { source, target, isChosen }] of arrows.entries()) {
    pen.globalAlpha = isChosen ? 1 : alpha;
    pen.lineWidth = isChosen ? 2 : 1;
    if (isChosen || index % stride === 0) drawArrow(brush, layout.laneHeight, source, target);
  }
  pen.globalAlpha = 1;
}

export function drawSelection({ pen, colour }: Brush, layout: MapLayout, scroll: number, selected: number): void {
  const place = placeOf(layout, scroll, selected);
  if (!place) return;
  const width = Math.max(3, Math.round(place.right) - Math.round(place.left) + 1);
  for (const [name, lineWidth] of Object.entries({ panel: 4, text: 2 })) {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth });
    pen.strokeRect(Math.round(place.left) - 1, place.top - 1, width, layout.laneHeight + 2);
  }
}
