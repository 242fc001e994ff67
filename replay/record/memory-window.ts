import type { RecorderSink } from './recorder.js';

/** A sink that keeps the recent part of a trace. */
export interface FlightWindow extends RecorderSink {
  /** How many bytes make a segment. */
  readonly segmentBytes: number;
  /** The header and the segments that are kept. */
  chunks(): readonly Uint8Array[];
}

/** Keeps the newest segments that fit the window. */
export class MemoryWindow implements FlightWindow {
  readonly segmentBytes: number;
  private readonly header: Uint8Array[] = [];
  private readonly segments: { chunks: Uint8Array[]; bytes: number }[] = [];
  private bytes = 0;

  constructor(private readonly windowBytes: number) {
    this.segmentBytes = windowBytes / 4;
  }

  beginSegment(): void {
    this.segments.push({ chunks: [], bytes: 0 });
  }

  append(chunks: readonly Uint8Array[]): void {
    const { segments } = this;
    const segment = segments.at(-1);
    (segment?.chunks ?? this.header).push(...chunks);
    if (segment === undefined) return;
    for (const chunk of chunks) {
      segment.bytes += chunk.length;
      this.bytes += chunk.length;
    }
    // Two stay in any case, as the newest may hold few events and an unfinished checkpoint.
    while (this.bytes > this.windowBytes && segments.length > 2) this.bytes -= segments.shift()?.bytes ?? 0;
  }

  chunks(): readonly Uint8Array[] {
    return this.header.concat(this.segments.flatMap((segment) => segment.chunks));
  }
}
