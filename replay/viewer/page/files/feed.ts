// The page's end of `view --follow`. It asks for more only once it has read what it has, so it cannot be flooded.
import { defer, filter, firstValueFrom, repeat, takeUntil } from 'rxjs';
import { messageOf } from '../../../trace/limits.js';
import type { FeedStatus } from '../../protocol.js';
import { OpenTrace } from '../state/open-trace.js';
import type { Remote } from '../state/remote.js';

const pollMilliseconds = 300;

interface Piece {
  readonly bytes: Blob;
  readonly status: FeedStatus;
}

/** What follows the first `offset` bytes of a run; or, if that run is over and `anew` allows, all of the present one. */
async function fetchPiece(run: number, offset: number, anew: boolean): Promise<Piece | 'nothing' | 'withheld'> {
  const lost = (): never => {
    throw new Error('`vkledger view` has stopped, so no more of the trace is coming.');
  };
  const response = await fetch(`feed?run=${run}&offset=${offset}&anew=${anew}`).catch(lost);
  if (response.status === 204) return 'nothing';
  if (response.status === 410) return 'withheld';
  if (!response.ok) throw new Error(await response.text());
  // It is cut short if the trace begins anew, or the server stops. The next request tells which.
  const bytes = await response.blob().catch(() => undefined);
  return bytes ? { status: JSON.parse(response.headers.get('Feed-Status') as string), bytes } : 'nothing';
}

/** It goes on after the program has ended, since that may be started again. */
function keepUp(trace: OpenTrace, start: number): void {
  let offset = start;
  const poll = async (): Promise<void> => {
    const piece = await fetchPiece(trace.run as number, offset, trace.isAtPresent);
    trace.hasLaterRun = piece === 'withheld';
    const stall = trace.hasLaterRun
      ? 'The recording has begun anew. The Now button leaves this history for the new one.'
      : undefined;
    if (stall !== trace.stall.value) trace.stall.next(stall);
    if (typeof piece === 'string') return;
    offset = (piece.status.run === trace.run ? offset : 0) + piece.bytes.size;
    await trace.extend(piece.bytes, piece.status);
  };
  const giveUp = (error: unknown): void => {
    trace.hasLaterRun = false;
    trace.stall.next(trace.isRunning ? messageOf(error) : undefined);
  };
  defer(poll)
    .pipe(repeat({ delay: pollMilliseconds }), takeUntil(trace.closed))
    .subscribe({ error: giveUp });
}

/** Waits for the program's first events, and gives a trace that goes on growing. */
export async function openFollowed(name: string, remote: Remote): Promise<OpenTrace> {
  const pieces = defer(() => fetchPiece(0, 0, true)).pipe(
    repeat({ delay: pollMilliseconds }),
    filter((piece) => typeof piece === 'object'),
  );
  const { bytes, status } = await firstValueFrom(pieces);
  const trace = new OpenTrace(name, remote, bytes, await remote.call('extend', bytes, status), status.run);
  keepUp(trace, bytes.size);
  return trace;
}
