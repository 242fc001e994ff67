/** A longer row is counted, and its bytes are lost. */
export const longestRow = 255;
/** What a row may write over, since it is written a word at a time. */
export const rowSpan = longestRow + 4;

/** An event's bytes in the order of writing, which is the form that the tail holds until the chunk is sealed. */
export class Row {
  bytes: DataView = new DataView(new ArrayBuffer(rowSpan));
  start = 0;
  length = 0;
  /** The exclusive or of the bytes. */
  check = 0;

  begin(start: number): void {
    this.start = start;
    this.length = 0;
    this.check = 0;
  }
}
