import { formatBytes } from '../../../../src/internal.js';
import type { Group } from '../../../analysis/groups.js';
import { counted, formatCount } from '../../../analysis/printable.js';
import { shortSite } from '../../../analysis/wording.js';
import { messageOf } from '../../../trace/limits.js';
import type { PageContext } from '../context.js';
import { box, type Child, element, fill, note, row, shareBar, table } from '../dom.js';
import { type Remote, whenSettled } from '../remote.js';
import type { Tab } from '../view.js';

const groupLimit = 100;

/** An analysis that reads the file again. */
export interface Analysis {
  readonly tab: Tab;
  /** The moment that its answer depends on, if it does. */
  momentOf(): number | undefined;
  run(analyst: Remote, moment: number | undefined): Promise<Child[]>;
}

/** A panel that runs its analysis when it is in sight, in a worker of its own, so that the rest of the page goes on. */
export function analysisPanel(context: PageContext, { tab, momentOf, run }: Analysis): HTMLElement {
  const { view } = context;
  const panel = box('panel');
  let answered: { moment: number | undefined } | undefined;
  const show = async (): Promise<void> => {
    const moment = momentOf();
    if (view.value.tab !== tab || context.signal.aborted || (answered && answered.moment === moment)) return;
    const bar = element('progress', { ariaLabel: 'Working' });
    const analyst = context.newAnalyst((fraction) => {
      bar.value = fraction;
    });
    answered = undefined;
    fill(panel, note('Reading the trace…'), bar);
    fill(panel, ...(await run(analyst, moment).catch((error) => [note(messageOf(error))])));
    analyst.close();
    answered = { moment };
    panel.classList.toggle('stale', moment !== momentOf());
  };
  const showSoon = whenSettled(show, 200);
  view.watch(['at', 'tab'], () => {
    panel.classList.toggle('stale', answered !== undefined && answered.moment !== momentOf());
    showSoon();
  });
  return panel;
}

function remarksOn({ site, firstFrame, lastFrame, bytesPerFrame }: Group, hasFrames: boolean): string {
  const frames =
    firstFrame === lastFrame ? `made in frame ${firstFrame}` : `made in frames ${firstFrame} to ${lastFrame}`;
  const parts = [
    bytesPerFrame && `+${formatBytes(bytesPerFrame)} a frame`,
    hasFrames && firstFrame !== undefined && frames,
    site && shortSite(site),
  ];
  return parts.filter(Boolean).join(' · ');
}

/** Groups of allocations. Choosing one selects its oldest member, at `moment`. */
export function groupTable(
  context: PageContext,
  groups: readonly Group[],
  moment: number,
  limit = groupLimit,
): Child[] {
  const total = groups.reduce((sum, { bytes }) => sum + bytes, 0);
  const rows = groups.slice(0, limit).map((group) => {
    const label = box(
      '',
      shareBar(group.label, group.bytes / total),
      box('site', remarksOn(group, context.overview.counts.frame > 0)),
    );
    const choose = () => context.jump(moment, { select: group.allocations[0] });
    return row([label, formatCount(group.count), formatBytes(group.bytes)], choose);
  });
  return [
    table(['Name', 'Count', 'Total'], rows),
    groups.length > limit && note(`And ${counted(groups.length - limit, 'smaller group')}.`),
  ];
}
