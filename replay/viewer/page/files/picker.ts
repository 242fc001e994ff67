import { filter, fromEvent, merge } from 'rxjs';
import { element } from '../kit/dom.js';
import type { Desk } from './desk.js';

/** The hidden field that chooses files. Files that are dropped anywhere on the page go the same way. */
export function filePicker(desk: Desk): HTMLInputElement {
  const open = (files: FileList | null | undefined): void =>
    desk.open(Array.from(files ?? [], (file) => ({ name: file.name, read: async () => file })));
  const picker = element('input', { type: 'file', multiple: true, hidden: true });
  picker.onchange = () => {
    open(picker.files);
    picker.value = '';
  };
  merge(...['dragover', 'dragleave', 'drop'].map((type) => fromEvent<DragEvent>(window, type)))
    .pipe(filter(({ dataTransfer }) => dataTransfer?.types.includes('Files') === true))
    .subscribe((event) => {
      event.preventDefault();
      document.body.classList.toggle('dropping', event.type === 'dragover');
      if (event.type === 'drop') open(event.dataTransfer?.files);
    });
  return picker;
}
