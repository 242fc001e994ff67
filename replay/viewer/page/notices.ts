import { combineLatest, distinctUntilChanged, map, of, takeUntil } from 'rxjs';
import { counted } from '../../analysis/printable.js';
import { capabilitiesOf } from '../../trace/capabilities.js';
import type { Overview } from '../protocol.js';
import { box, type Child, element, fill, span, warning } from './kit/dom.js';
import type { PageContext } from './state/context.js';

interface Notices {
  readonly warnings: readonly string[];
  readonly remarks: readonly string[];
}

function remarksOn({ header, notes }: Overview): string[] {
  const { history, exactSizes, placements, words } = capabilitiesOf(header);
  const remarks = [
    !history && 'This file is one moment, and has no history.',
    placements === 'simulated' && `The file has no placements: its ${words.block}s and ${words.hole}s are made up.`,
    !exactSizes && 'Image sizes are estimates.',
    ...notes,
  ];
  return remarks.filter((remark) => remark !== false);
}

/** How far the evidence goes, in the words that each command begins with. Either of two traces can spoil a diff. */
function noticesOf({ trace, other }: PageContext): Notices {
  const warnings = [trace, ...(other ? [other] : [])].flatMap(({ name, overview, stall }) => {
    const sentences = [overview.summary.warning, stall.value].filter((sentence) => sentence !== undefined);
    return sentences.map((sentence) => (other ? `${name}: ${sentence}` : sentence));
  });
  return { warnings, remarks: remarksOn(trace.overview) };
}

function render({ warnings, remarks: [first, ...rest] }: Notices): Child[] {
  const more = rest.length > 0 && span('muted', ` ${counted(rest.length, 'more note')}`);
  const summary = element('summary', {}, span('first', first), more);
  return [
    ...warnings.map((sentence) => warning(sentence)),
    first !== undefined &&
      element('details', { className: 'notice' }, summary, ...rest.map((text) => element('p', {}, text))),
  ];
}

/** What the reader should know before trusting the picture. */
export function notices(context: PageContext): HTMLElement {
  const all = box('notices');
  combineLatest([context.overviews, context.trace.stall, context.other?.overviews ?? of(undefined)])
    .pipe(
      map(() => noticesOf(context)),
      distinctUntilChanged((old, now) => JSON.stringify(old) === JSON.stringify(now)),
      takeUntil(context.closed),
    )
    .subscribe((found) => fill(all, ...render(found)));
  return all;
}
