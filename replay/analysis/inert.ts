/**
 * The types of event that no analysis counts: they make, free, resize and rename nothing. The analyses' switches end
 * in `satisfies Inert`, so a new type stops them compiling until it is handled in each, or added here.
 */
export type Inert =
  | 'allocation-failed'
  | 'call-failed'
  | 'driver-failed'
  | 'mapped'
  | 'unmapped'
  | 'flushed'
  | 'invalidated'
  | 'copied'
  | 'resource-destroyed'
  | 'exported'
  | 'blocks-joined'
  | 'block-split'
  | 'retired'
  | 'submitted'
  | 'allocation-retried'
  | 'pool-created'
  | 'pool-failed'
  | 'pool-named'
  | 'pool-destroyed'
  | 'defragmentation-began'
  | 'defragmentation-planned'
  | 'pass-began'
  | 'pass-ended'
  | 'defragmentation-ended'
  | 'marked'
  | 'destroyed';
