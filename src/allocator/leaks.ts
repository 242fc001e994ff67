import { show } from '../events/fields.js';
import type { Allocation } from '../events/requests.js';
import { formatBytes } from '../events/units.js';

/** An allocation that was still live when its allocator was destroyed. */
export interface Leak {
  readonly allocation: Allocation;
  readonly name: string | undefined;
  readonly size: number;
  readonly memoryType: number;
  readonly userData: unknown;
}

const mostGroupsShown = 20;

export function warnOfLeaks(leaks: readonly Leak[]): void {
  const groups = new Map<string | undefined, { count: number; bytes: number }>();
  for (const { name, size } of leaks) {
    const { count, bytes } = groups.get(name) ?? { count: 0, bytes: 0 };
    groups.set(name, { count: count + 1, bytes: bytes + size });
  }
  const lines = [...groups]
    .sort(([, first], [, second]) => second.bytes - first.bytes)
    .slice(0, mostGroupsShown)
    .map(
      ([name, { count, bytes }]) =>
        `\n  ${count} × ${name === undefined ? 'unnamed' : show(name)}, ${formatBytes(bytes)}`,
    );
  if (groups.size > lines.length) lines.push(`\n  and ${groups.size - lines.length} more names`);
  console.warn(`vkledger: allocations that were never freed: ${leaks.length}${lines.join('')}`);
}
