import { formatBytes } from '../../../../src/internal.js';
import type { Holder, Layers } from '../../protocol.js';
import { box, element, fill, nameText, span, swatch } from '../kit/dom.js';
import type { PageContext } from '../state/context.js';

/** The legend of the stacked timeline, in the order of its layers. Choosing a holder narrows the page down to it. */
export class HolderList {
  readonly element = box('holders');
  private listed = '';
  private rows: { readonly row: HTMLElement; readonly bytes: HTMLElement }[] = [];

  constructor(private readonly context: PageContext) {}

  show(layers: Layers | undefined): void {
    this.element.hidden = !layers;
    if (!layers) return;
    const { holders, hasOthers } = layers;
    const listed = JSON.stringify([holders, hasOthers]);
    if (listed !== this.listed) {
      this.listed = listed;
      this.rows = (hasOthers ? [...holders, undefined] : holders).map((holder) => this.rowOf(holder));
      fill(this.element, ...this.rows.map(({ row }) => row).reverse());
    }
    const { holder } = this.context.view;
    const sums = this.context.moment?.holderBytes;
    for (const [layer, { row, bytes }] of this.rows.entries()) {
      const text = sums ? formatBytes(sums.get(holders[layer]?.key) ?? 0) : '';
      if (bytes.textContent !== text) fill(bytes, text);
      row.ariaPressed = String(holder !== undefined && holders[layer]?.key === holder);
    }
  }

  private rowOf(holder: Holder | undefined): HolderList['rows'][number] {
    const { views, other } = this.context;
    const bytes = span('bytes');
    const onclick = () => views.jump({ holder: views.value.holder === holder?.key ? undefined : holder?.key });
    const label = holder
      ? [nameText(holder.label.replace(/^unnamed /, '')), span('muted', holder.remark && ` ${holder.remark}`)]
      : ['others'];
    // Each of two traces has holders of its own, so one of them cannot narrow their diff.
    const properties = { type: 'button' as const, title: holder?.key ?? '', disabled: !holder || !!other, onclick };
    const row = element(
      'button',
      properties,
      swatch(`shade-${holder?.shade ?? 0}`, ''),
      span('label', ...label),
      bytes,
    );
    return { row, bytes };
  }
}
