/** Shade 0 is grey, and the palette has this many more that a colour-blind reader can tell apart. */
export const colourCount = 7;

/** A shade of its own for each of up to `colourCount` keys. It follows from the key where it can, so that it holds still. */
export function shadesOf(keys: readonly string[]): Map<string, number> {
  const shades = new Map<string, number>();
  for (const key of keys.toSorted()) {
    const hash = [...key.slice(0, 64)].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 65521, 0);
    let shade = hash % colourCount;
    while ([...shades.values()].includes(shade + 1)) shade = (shade + 1) % colourCount;
    shades.set(key, shade + 1);
  }
  return shades;
}
