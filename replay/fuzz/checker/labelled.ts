/** What a run has made and still holds, by label and in a list to draw from. */
export class Labelled<T extends { readonly label: number; slot: number }> {
  readonly all: T[] = [];
  private readonly byLabel = new Map<number, T>();

  get(label: number | undefined): T | undefined {
    return label === undefined ? undefined : this.byLabel.get(label);
  }

  add(item: T): void {
    item.slot = this.all.push(item) - 1;
    this.byLabel.set(item.label, item);
  }

  has(item: T): boolean {
    return this.all[item.slot] === item;
  }

  remove(item: T): void {
    const last = this.all.pop() as T;
    if (last !== item) this.all[item.slot] = last;
    last.slot = item.slot;
    this.byLabel.delete(item.label);
  }

  oldest(): T | undefined {
    return this.byLabel.values().next().value;
  }
}
