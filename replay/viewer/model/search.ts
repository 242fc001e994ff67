import { foldNumbers } from '../../analysis/names.js';
import { printable } from '../../analysis/printable.js';

const rememberedLimit = 2 ** 16;

function holdsInOrder(text: string, parts: readonly string[]): boolean {
  let from = 0;
  return parts.every((part) => {
    const found = text.indexOf(part, from);
    from = found + part.length;
    return found >= 0;
  });
}

/** Every way in which the viewer and the reports write a name finds it: with `#`, `*` or `…`, quoted or in brackets. */
function labelTestOf(search: string): (label: string) => boolean {
  const parts = search.replace(/^["“(](.+)["”)]$/, '$1').split(/[*…]/);
  const hasHash = search.includes('#');
  // In `level 3 tile #`, the number that is written must be there too.
  const [foldedParts, pieces] = [parts.map(foldNumbers), parts.flatMap((part) => part.split('#'))];
  return (label) => {
    const shown = printable(label).toLowerCase();
    if (holdsInOrder(shown, parts)) return true;
    return hasHash && holdsInOrder(shown, pieces) && holdsInOrder(foldNumbers(shown), foldedParts);
  };
}

/** The test that a search stands for. `#12` is an id, alone or after a name. */
export function matcherOf(search: string): (id: number, label: string) => boolean {
  const wanted = printable(search.trim()).toLowerCase();
  const [, name = '', digits] = /^(.*\s)?#(\d+)$/.exec(wanted) ?? [];
  const [wantedId, matches, matchesBeforeId] = [Number(digits), labelTestOf(wanted), labelTestOf(name.trim())];
  const known = new Map<string, boolean>();
  return (id, label) => {
    if (id === wantedId && matchesBeforeId(label)) return true;
    let found = known.get(label);
    if (found === undefined) {
      found = matches(label);
      if (known.size < rememberedLimit) known.set(label, found);
    }
    return found;
  };
}
