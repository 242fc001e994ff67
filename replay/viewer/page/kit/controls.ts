import type { Observable } from 'rxjs';
import { box, button, element } from './dom.js';

/** A label, and what the button says on hover. */
type Wording = readonly [label: string, title: string];

/** Buttons side by side, of which the one that `chosen` names is pressed. */
export function choices<T extends string>(
  options: Partial<Record<T, Wording | false>>,
  chosen: Observable<T>,
  choose: (value: T) => void,
): HTMLElement {
  const offered = (Object.entries(options) as [T, Wording | false][]).flatMap(([value, wording]) => {
    return wording ? [{ value, made: button(...wording, () => choose(value)) }] : [];
  });
  chosen.subscribe((current) => {
    for (const { value, made } of offered) made.ariaPressed = String(value === current);
  });
  return Object.assign(box('choices', ...offered.map(({ made }) => made)), { role: 'group' });
}

export function checkbox([label, title]: Wording, isOn: Observable<boolean>, set: (on: boolean) => void): HTMLElement {
  const input = element('input', { type: 'checkbox', onchange: () => set(input.checked) });
  isOn.subscribe((on) => {
    input.checked = on;
  });
  return element('label', { title }, input, label);
}

/** A field that shows `texts`, and tells of each key that is typed. */
export function textField(
  properties: Pick<HTMLInputElement, 'type' | 'placeholder' | 'ariaLabel' | 'title'>,
  texts: Observable<string>,
  set: (text: string) => void,
): HTMLInputElement {
  const input = element('input', { ...properties, spellcheck: false, oninput: () => set(input.value) });
  texts.subscribe((text) => {
    if (input.value !== text) input.value = text;
  });
  return input;
}
