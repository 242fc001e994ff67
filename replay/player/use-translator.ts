import { type Device, type EventOf, MemoryProperty } from '../../src/index.js';
import { type AllocationView, alignDown } from '../../src/internal.js';
import { askDevice } from './ask-device.js';
import type { Caller } from './caller.js';
import type { Remarks } from './remarks.js';

type Use = EventOf<'named'> | EventOf<'mapped'> | EventOf<'unmapped'> | EventOf<'bound'> | EventOf<'copied'>;

/** Does again what a recording did to its live allocations, as far as their places here allow. */
export class UseTranslator {
  /** `countsOnMapping` says whether the program would map an allocation without looking where it is. */
  constructor(
    private readonly caller: Caller,
    private readonly allocations: ReadonlyMap<number, number>,
    private readonly realDevice: Device | undefined,
    private readonly countsOnMapping: (view: AllocationView) => boolean,
    private readonly remarks: Remarks,
  ) {}

  /** `shift` is how far the start of a foreign allocation has moved since it was made. */
  use(recorded: Use, shift: number): void {
    const { caller } = this;
    const view = this.viewOf(recorded.allocation);
    if (!view) return;
    const event = { ...recorded, allocation: view.id };
    if (event.type === 'bound') this.bind({ ...event, offset: event.offset + shift }, view);
    else if (event.type === 'named' || (event.type === 'unmapped' && view.mapCount > 0)) caller.callPlainly(event);
    else if (event.type !== 'unmapped') this.touch(event, view);
  }

  /** A map that failed in the recording fails here too if the memory is not host-visible. */
  retryMap(recorded: number): void {
    const view = this.viewOf(recorded);
    if (view && !this.isHostVisible(view)) this.caller.callPlainly({ type: 'mapped', allocation: view.id });
  }

  synchronize({ type, ranges }: EventOf<'flushed'> | EventOf<'invalidated'>): void {
    const within = ranges.flatMap((range) => {
      const view = this.viewOf(range.allocation);
      return view && range.offset + range.size <= view.size ? { ...range, allocation: view.id } : [];
    });
    this.caller.repeat({ type, ranges: within });
  }

  private viewOf(recorded: number): AllocationView | undefined {
    return this.caller.ledger.allocation(this.allocations.get(recorded) ?? 0);
  }

  private isHostVisible({ memoryType }: AllocationView): boolean {
    return (this.caller.ledger.setup.device.types[memoryType].propertyFlags & MemoryProperty.HostVisible) !== 0;
  }

  private touch(event: EventOf<'mapped'> | EventOf<'copied'>, view: AllocationView): void {
    const { caller } = this;
    const isVisible = this.isHostVisible(view);
    if (!view.hostAccessible || (!isVisible && !this.countsOnMapping(view))) this.remarks.count('unmappable');
    // A copy begins with a map, which fails here as it would for the program.
    else if (event.type === 'mapped' || !isVisible) caller.callPlainly({ type: 'mapped', allocation: view.id });
    else if (event.offset + event.size <= view.size) caller.repeat(event);
  }

  private bind(event: EventOf<'bound'>, view: AllocationView): void {
    const { caller } = this;
    const isAlias = (event.buffer ?? event.image) !== undefined;
    const needs = isAlias && askDevice(this.realDevice, event);
    const { size = 1, alignment = 1 } = typeof needs === 'object' ? needs : event;
    const start = view.offset + event.offset;
    const fits = event.offset + size <= view.size && alignDown(start, alignment) === start;
    if (fits && needs && !caller.ledger.block(view.block)?.exclusive) caller.alias(event);
    else if (isAlias) this.remarks.count('alias');
    else if (fits) caller.repeat(event);
  }
}
