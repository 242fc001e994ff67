import type { EventOf } from '../../src/index.js';
import type { Caller } from './caller.js';
import { expectsUnmappable, type Porting } from './porting.js';
import type { Remarks } from './remarks.js';
import type { Survey } from './survey.js';

/** Makes a recording's pools again, each in the memory type that the program would have chosen here. */
export class PoolTranslator {
  /** From the recording's ids to ours. */
  readonly ids = new Map<number, number>();
  /** Our ids of the pools whose memory the program did not count on mapping. */
  readonly maybeUnmappable = new Set<number>();

  constructor(
    private readonly caller: Caller,
    private readonly porting: Porting,
    private readonly survey: () => Survey,
    private readonly remarks: Remarks,
  ) {}

  /** Gives our id, if it could be made. */
  create(event: EventOf<'pool-created'> | EventOf<'pool-failed'>): number | undefined {
    const { caller, porting } = this;
    const recorded = event.type === 'pool-created' ? event.pool : 0;
    const { queries = [] } = event;
    const recordedType = event.description.memoryTypeIndex;
    const query = porting.isSameLayout
      ? undefined
      : porting.poolQuery(recordedType, queries, this.survey().pools.get(recorded));
    if (query && !queries.includes(query)) this.remarks.count('inferredPool');
    const type = query ? porting.answer(query) : recordedType;
    const description = { ...event.description, memoryTypeIndex: type ?? 0, externalMemoryHandleTypes: undefined };
    if (type === undefined)
      return void caller.repeat({ type: 'pool-failed', description, code: 'FEATURE_NOT_PRESENT' });
    const asked = query && queries.includes(query) ? [query] : queries;
    const pool = caller.callPlainly({ ...event, description, queries: asked }) as number | undefined;
    if (pool === undefined) return undefined;
    if (recorded) this.ids.set(recorded, pool);
    if (query && expectsUnmappable(query.options)) this.maybeUnmappable.add(pool);
    return pool;
  }

  use(event: EventOf<'pool-named'> | EventOf<'pool-destroyed'>): void {
    const pool = this.ids.get(event.pool);
    if (pool === undefined) this.remarks.count('orphan');
    else this.caller.callPlainly({ ...event, pool });
    if (event.type === 'pool-destroyed') this.ids.delete(event.pool);
  }
}
