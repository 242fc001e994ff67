// The open traces, as the page's header names them.
import { formatBytes } from '../../../../src/internal.js';
import { counted } from '../../../analysis/printable.js';
import { formatSize } from '../../../report/text.js';
import { capabilitiesOf } from '../../../trace/capabilities.js';
import type { Overview } from '../../protocol.js';
import { box, button, type Child, element, fill, nameText, span } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';
import type { OpenTrace } from '../state/open-trace.js';
import type { View } from '../state/view.js';
import type { Desk } from './desk.js';

function figuresOf({ header, summary, events }: Overview): string {
  const { history, layout, exactSizes, words } = capabilitiesOf(header);
  const live = `${history ? 'peak ' : ''}${formatSize(summary.peakLiveBytes, !exactSizes)} ${words.liveMemory.replace(' memory', '')}`;
  const figures = [
    summary.device,
    history && counted(events, 'event'),
    summary.frames > 0 && counted(summary.frames, 'frame'),
    layout ? `${live}, ${formatBytes(summary.peakDeviceBytes)} ${words.deviceMemory}` : live,
  ];
  return figures.filter(Boolean).join(' · ');
}

function closer(desk: Desk, trace: OpenTrace): HTMLElement {
  return button('✕', `Close ${trace.name}`, () => desk.close(trace), 'quiet');
}

/** The view of the other trace: the two moments change places. */
export function otherSide({ side, at, since = 0 }: View): Partial<View> {
  const cleared = { select: undefined, zoom: undefined, lens: undefined, scroll: 0 };
  return { ...cleared, side: side === 'a' ? 'b' : 'a', at: since, since: at };
}

function sideButton({ views, trace: shown }: PageContext, desk: Desk, trace: OpenTrace, letter: string): HTMLElement {
  const onclick = () => trace === shown || views.jump(otherSide(views.value));
  const properties = {
    type: 'button' as const,
    title: 'Show this trace (X)',
    ariaPressed: String(trace === shown),
    onclick,
  };
  return box(
    'choices side',
    element('button', properties, span('letter', letter), nameText(trace.name)),
    closer(desk, trace),
  );
}

export function titleOf(context: PageContext, desk: Desk): Child[] {
  const figures = span('muted figures');
  context.overviews.subscribe((overview) => {
    fill(figures, figuresOf(overview));
    figures.title = figures.textContent ?? '';
  });
  const [first, second] = desk.traces.value;
  if (!second) return [element('strong', {}, nameText(first.name)), closer(desk, first), figures];
  const swap = button('→', 'Swap the two, so that the diff runs the other way', () => desk.swap(), 'quiet');
  return [sideButton(context, desk, first, 'A'), swap, sideButton(context, desk, second, 'B'), figures];
}
