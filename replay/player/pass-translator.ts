import type { EventOf } from '../../src/index.js';
import { type AllocationRequest, requestOfRoom, roomForOf } from '../../src/internal.js';
import type { Caller } from './caller.js';

type PassEvent =
  | EventOf<'defragmentation-began'>
  | EventOf<'pass-began'>
  | EventOf<'move-ended'>
  | EventOf<'pass-ended'>
  | EventOf<'defragmentation-ended'>;

interface Run {
  readonly context: number;
  /** Our ids of what the program would not move, and of what it dropped in the open pass. */
  readonly ignored: Set<number>;
  dropped: number[];
}

/** Runs a recording's defragmentations again. The moves are ours; what the program ignored or dropped carries over. */
export class PassTranslator {
  private readonly runs = new Map<number, Run>();

  /** `port` gives a request as it stands for this device, or undefined if its pool does not exist here. */
  constructor(
    private readonly caller: Caller,
    private readonly allocations: Map<number, number>,
    private readonly pools: ReadonlyMap<number, number>,
    private readonly port: (request: AllocationRequest) => AllocationRequest | undefined,
  ) {}

  translate(event: PassEvent): void {
    const { caller } = this;
    const run = this.runs.get(event.context);
    if (event.type === 'defragmentation-began') this.begin(event);
    else if (!run) return;
    else if (event.type === 'move-ended') this.note(run, event);
    else if (event.type === 'pass-ended') this.endPass(run);
    else if (event.type === 'pass-began' && event.moves > 0) caller.beginPass(run.context);
    // The program went on until there was nothing left, and that may take more passes here.
    else if (event.type === 'pass-began' && !event.interrupted)
      while (caller.beginPass(run.context).length > 0) this.endPass(run);
    else if (event.type === 'defragmentation-ended') {
      this.endPass(run);
      caller.callPlainly({ ...event, context: run.context });
      this.runs.delete(event.context);
    }
  }

  private begin(event: EventOf<'defragmentation-began'>): void {
    const { ledger } = this.caller;
    const context = ledger.nextContext;
    const pool = this.pools.get(event.description.pool ?? 0);
    const request = event.description.roomFor && this.port(requestOfRoom(event.description.roomFor));
    if ((event.description.pool && pool === undefined) || (event.description.roomFor && !request)) return;
    const roomFor = request && roomForOf(request, ledger.setup.virtual !== undefined);
    this.caller.callPlainly({ ...event, description: { ...event.description, pool, roomFor } });
    if (ledger.nextContext > context) this.runs.set(event.context, { context, ignored: new Set(), dropped: [] });
  }

  private note(run: Run, { allocation: recorded, operation }: EventOf<'move-ended'>): void {
    const allocation = this.allocations.get(recorded);
    if (allocation && operation === 'ignore') run.ignored.add(allocation);
    if (operation !== 'destroy') return;
    if (allocation) run.dropped.push(allocation);
    this.allocations.delete(recorded);
  }

  private endPass(run: Run): void {
    this.caller.endPass(run.context, ({ srcAllocation }) => (run.ignored.has(srcAllocation) ? 'ignore' : 'copy'));
    for (const allocation of run.dropped) this.caller.free(allocation, undefined);
    run.dropped = [];
  }
}
