// Elements are made here and nowhere else. A string always becomes a text node, so a name can never be markup, and its
// control characters are spelled out, so it can never reorder what stands beside it.
import { shortName } from '../../../analysis/names.js';
import { printable } from '../../../analysis/printable.js';

export type Child = Node | string | false | undefined;
type Properties<T> = Partial<Omit<T, 'innerHTML' | 'outerHTML' | 'style'>>;

export const longestInTooltip = 400;

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  properties: Properties<HTMLElementTagNameMap[K]> = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const made = Object.assign(document.createElement(tag), properties);
  if (made.title) made.title = printable(made.title);
  return fill(made, ...children);
}

/** Replaces what `parent` holds. */
export function fill<T extends Element>(parent: T, ...children: Child[]): T {
  const given = children.filter((child): child is Node | string => child !== false && child !== undefined);
  parent.replaceChildren(...given.map((child) => (typeof child === 'string' ? printable(child) : child)));
  return parent;
}

/** `fill`, after which the keyboard's focus is on whatever has taken the place of the element that had it. */
export function refill(parent: Element, ...children: Child[]): void {
  const stops = () => [...parent.querySelectorAll<HTMLElement>('[tabindex], button')];
  const focused = stops().indexOf(document.activeElement as HTMLElement);
  fill(parent, ...children);
  stops()[focused]?.focus({ preventScroll: true });
}

/** A user's name. A long one loses its middle to an ellipsis, but not what tells it from `others`, and is whole on hover. */
export function nameText(name: string, others: readonly string[] = []): HTMLElement {
  const shown = shortName(name, others);
  return element('bdi', shown === name ? {} : { title: name.slice(0, 2000) }, shown);
}

/** The same for a tooltip, which has the room, and cannot be hovered over. */
export function wholeName(name: string): HTMLElement {
  return name.length > longestInTooltip ? nameText(name) : element('bdi', {}, name);
}

export function box(className: string, ...children: Child[]): HTMLDivElement {
  return element('div', { className }, ...children);
}

export function span(className: string, ...children: Child[]): HTMLSpanElement {
  return element('span', { className }, ...children);
}

/** `title` is also its name for a screen reader, where the label is only a sign. */
export function button(label: string, title: string, onclick: () => void, className = ''): HTMLButtonElement {
  const ariaLabel = /\w/.test(label) ? null : title;
  return element('button', { type: 'button', title, ariaLabel, onclick, className }, label);
}

export function link(label: string, onclick: () => void): HTMLButtonElement {
  return element('button', { type: 'button', onclick, className: 'link' }, label);
}

/** A legend's entry. `colour` is the name of a colour in the style sheet. */
export function swatch(colour: string, label: string, shape = ''): HTMLElement {
  const sample = element('i', { className: shape });
  sample.style.setProperty('--colour', `var(--${colour})`);
  return element('span', { className: 'key', title: label }, sample, span('', shortName(label)));
}

/** Terms and their values. Those without a value are left out. */
export function facts(...pairs: [string, Child][]): HTMLElement {
  const given = pairs.filter(([, value]) => value !== undefined && value !== false && value !== '');
  return element('dl', {}, ...given.flatMap(([term, value]) => [element('dt', {}, term), element('dd', {}, value)]));
}

/** A table's row: a label, then numbers. With `onclick` it can be chosen, by keyboard too. */
export function row(cells: Child[], onclick?: () => void, className = ''): HTMLTableRowElement {
  const made = element('tr', { className }, ...cells.map((cell) => element('td', {}, cell)));
  if (!onclick) return made;
  const onkeydown = (event: KeyboardEvent) => void (event.key === 'Enter' && onclick());
  return Object.assign(made, { onclick, onkeydown, tabIndex: 0 });
}

export function table(headings: Child[], rows: HTMLTableRowElement[]): HTMLTableElement {
  const head = element('tr', {}, ...headings.map((heading) => element('th', {}, heading)));
  return element('table', {}, element('thead', {}, head), element('tbody', {}, ...rows));
}

export function heading(text: string): HTMLElement {
  return element('h3', {}, text);
}

export function note(...children: Child[]): HTMLElement {
  return element('p', { className: 'note' }, ...children);
}

/** A label over a bar that shows a share from 0 to 1. */
export function shareBar(label: Child, share: number): HTMLElement {
  const bar = box('share', label);
  bar.style.setProperty('--share', `${100 * share}%`);
  return bar;
}

/** Something that went wrong, or that limits what the page can tell. */
export function warning(...children: Child[]): HTMLElement {
  return element('div', { className: 'notice warning', role: 'alert' }, ...children);
}
