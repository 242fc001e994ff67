import type { Member } from '../census.js';
import { IdTable } from '../id-table.js';
import type { Walk } from '../walk.js';

/** A place in a walk that may turn out to be the one to explain. It keeps who was live there, to save a second census. */
export class Bookmark {
  /** The number of its event. */
  number = -1;
  mark: string | undefined;
  private newest = 0;
  private goneSince: Member[] = [];
  /** One that was live there has been renamed or resized since. */
  private isStale = false;

  moveTo({ events, ledger }: Walk, mark: string | undefined): void {
    this.number = events;
    this.newest = ledger.nextAllocation - 1;
    this.mark = mark;
    this.isStale = false;
    if (this.goneSince.length > 0) this.goneSince = [];
  }

  noteEnd(member: Member, id: number): void {
    if (id <= this.newest) this.goneSince.push(member);
  }

  noteChange(id: number): void {
    if (id <= this.newest) this.isStale = true;
  }

  /** Those that were live there, oldest first, given those that are at the end. Undefined if they cannot be told. */
  members(survivors: readonly Member[]): Member[] | undefined {
    if (this.isStale) return undefined;
    const all = [...survivors.filter(({ id }) => id <= this.newest), ...this.goneSince];
    const table = new IdTable<Member>();
    for (const member of all) table.add(member.id, member);
    return table.values();
  }
}
