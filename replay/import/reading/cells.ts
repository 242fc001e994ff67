/** What separates the cells of a table, as spreadsheets of different countries save it. */
export const separators = [',', ';', '\t', '|'];

/**
 * The cells of one row, untrimmed. Only a cell that is quoted as a whole loses its quotes: VMA writes names as they
 * are, stray quotes and all, which a strict CSV parser would refuse.
 */
export function cellsOf(line: string, separator: string): string[] {
  if (!line.includes('"')) return line.split(separator);
  const cells: string[] = [];
  for (let start = 0; start <= line.length; ) {
    const close = closingQuote(line, start);
    const next = line.indexOf(separator, Math.max(start, close));
    const end = next < 0 ? line.length : next;
    if (close >= 0 && line.slice(close + 1, end).trim() === '') {
      cells.push(line.slice(line.indexOf('"', start) + 1, close).replaceAll('""', '"'));
    } else cells.push(line.slice(start, end));
    start = end + 1;
  }
  return cells;
}

function closingQuote(line: string, start: number): number {
  const open = line[start] === ' ' ? start + 1 : start;
  if (line[open] !== '"') return -1;
  let close = line.indexOf('"', open + 1);
  while (close >= 0 && line[close + 1] === '"') close = line.indexOf('"', close + 2);
  return close;
}

/** True for a row with nothing in its cells. */
export function isBlank(cells: readonly string[]): boolean {
  return cells.every((cell) => cell.trim() === '');
}
