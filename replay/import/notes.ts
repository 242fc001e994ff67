import { show } from '../../src/internal.js';

const namesKept = 12;

/** Counts what an importer skipped or assumed, for the notes of a trace. */
export class Notes {
  readonly #topics = new Map<string, { count: number; names: Map<string, number> }>();

  /** Counts one case of `topic`, a plural phrase. The first few names are listed, each with its own count. */
  count(topic: string, name?: string): void {
    let entry = this.#topics.get(topic);
    if (entry === undefined) {
      entry = { count: 0, names: new Map() };
      this.#topics.set(topic, entry);
    }
    entry.count++;
    if (name === undefined) return;
    const seen = entry.names.get(name);
    if (seen !== undefined || entry.names.size < namesKept) entry.names.set(name, (seen ?? 0) + 1);
  }

  /** One sentence for each topic. */
  list(): string[] {
    return Array.from(this.#topics, ([topic, { count, names }]) => {
      const parts = Array.from(names, ([name, times]) => {
        return `${/^[\w ]{1,80}$/.test(name) ? name : show(name)}${times > 1 ? ` × ${times}` : ''}`;
      });
      if (parts.length === 0) return `${topic}: ${count}.`;
      const listed = Array.from(names.values()).reduce((sum, times) => sum + times);
      return `${topic}: ${count} (${parts.join(', ')}${listed < count ? ', …' : ''}).`;
    });
  }

  /** Counts a line that is not part of the format, such as a log message. */
  skipLine(line: number): void {
    this.count('Lines of other text that were skipped', `line ${line}`);
  }
}
