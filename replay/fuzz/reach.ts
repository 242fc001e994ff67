/** The situations that a campaign counts. One that stays at 0 is a part of the allocator that was not tested. */
export const situations = [
  'out of memory',
  'no memory type',
  'fallback type',
  'exact fit',
  'granularity padding',
  'non-coherent flush',
  'dedicated memory',
  'allocation count limit',
  'refused within budget',
  'over budget',
  'offset past 4 GiB',
  'block released',
  'pages undone',
  'driver failure',
  'driver failure survived',
  'misuse refused',
  'pool refused',
  'pool destroyed',
  'ring wrap',
  'upper stack',
  'alias',
  'late bind',
  'export',
  'view revoked',
  'bytes read back',
  'fill pattern',
  'corruption found',
  'move',
  'ignored move',
  'destroyed move',
  'free during a pass',
  'allocation during a pass',
  'mapped move',
  'bytes moved',
  'interrupted pass',
  'finished defragmentation',
  'resource copied',
  'left in place',
  'cancelled pass',
  'room made',
  'room made by itself',
  'eviction',
  'deferred free',
  'direct upload',
  'staged upload',
  'transfer in pieces',
  'read-back',
  'image transferred',
  'block kept mapped',
  'virtual block grown',
  'virtual block shrunk',
  'virtual block cleared',
  'odd alignment',
  'old state read',
  'old state forked',
  'mid-run recording',
  'leak reported',
] as const;
export type Situation = (typeof situations)[number];

/** How often each situation came up. */
export type Reach = Record<Situation, number>;

export function emptyReach(): Reach {
  return Object.fromEntries(situations.map((situation) => [situation, 0])) as Reach;
}

export function addReach(sum: Reach, part: Reach): void {
  for (const situation of situations) sum[situation] += part[situation];
}
