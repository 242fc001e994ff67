import type { DeviceRecord } from './device-record.js';
import { afterMethod, wrapMethod } from './patch.js';

type Verdict = Promise<GPUError | null>;

interface Scope {
  readonly filter: GPUErrorFilter;
  /** The first error that the tracker raised in it. */
  raised?: Verdict;
}

/** Follows the program's error scopes, to see the device's out-of-memory errors and to raise some as it would. */
export class ErrorScopes {
  /** The tracker's own scopes, of which the program knows nothing. */
  readonly push: (filter: GPUErrorFilter) => void;
  readonly pop: () => Verdict;
  /** What takes the hooks off the device. */
  readonly undo: () => void;
  private readonly open: Scope[] = [];
  private readonly known = new WeakSet<GPUError>();

  constructor(
    private readonly device: GPUDevice,
    record: DeviceRecord,
  ) {
    const { pushErrorScope, popErrorScope } = device;
    this.push = (filter) => pushErrorScope.call(device, filter);
    this.pop = () => popErrorScope.call(device).catch(() => null);
    const observe = (error: GPUError | null, handled: boolean): void => {
      if (error === null || this.known.has(error) || error.constructor.name !== 'GPUOutOfMemoryError') return;
      record.ranOutSomewhere(error.message.split('\n    at ')[0], handled);
    };
    const listener = ({ error }: GPUUncapturedErrorEvent): void => observe(error, false);
    device.addEventListener?.('uncapturederror', listener);
    const hooks = [
      afterMethod(device, 'pushErrorScope', (_device, _result, [filter]) => this.open.push({ filter })),
      wrapMethod(device, 'popErrorScope', (original) => () => {
        const verdict: Verdict = original.call(device);
        const scope = this.open.pop();
        if (scope?.filter !== 'out-of-memory') return verdict;
        verdict.then((error) => observe(error, true), ignore);
        return scope.raised?.then((error) => error ?? verdict) ?? verdict;
      }),
    ];
    this.undo = () => {
      device.removeEventListener?.('uncapturederror', listener);
      // An open scope has yet to be handed its error.
      if (!this.open.some(({ raised }) => raised)) for (const undo of hooks) undo();
    };
  }

  /** The program would catch an out-of-memory error now. */
  get catching(): boolean {
    return this.catcher() !== undefined;
  }

  /** Hands an out-of-memory error, if one comes, to the scope that is open now, or else to `uncapturederror`. */
  raise(verdict: Verdict): void {
    const scope = this.catcher();
    if (scope) scope.raised = scope.raised?.then((error) => error ?? verdict) ?? verdict;
    else verdict.then((error) => error && this.dispatch(error));
  }

  private catcher(): Scope | undefined {
    return this.open.findLast(({ filter }) => filter === 'out-of-memory');
  }

  private dispatch(error: GPUError): void {
    this.known.add(error);
    // Dawn's classes are global only if the program has made them so.
    const event = globalThis.GPUUncapturedErrorEvent
      ? new GPUUncapturedErrorEvent('uncapturederror', { error, cancelable: true })
      : undefined;
    if (event) this.device.dispatchEvent(event);
    if (!event?.defaultPrevented) console.warn(error.message);
  }
}

function ignore(): void {}
