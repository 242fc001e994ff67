/** How long a file must stay as it is before that counts as a sign of anything. */
const quietMilliseconds = 2000;

function isRunning(processId: number): boolean {
  try {
    // Signal 0 is not sent: it only asks.
    return process.kill(processId, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/**
 * Tells whether a file's writer is still there. Its process id means nothing here if it runs in a container or on
 * another machine, so one that was never seen counts as dead only if the file is not seen to grow either.
 */
export class WriterWatch {
  /** As of the last `look`. */
  isRunning = false;
  private isAbsent = false;
  private wasAbsent = false;
  private wasRunning = false;
  private isElsewhere = false;
  private condition = '';
  private changedAt = performance.now();

  /** Comes before each reading, so that all which a dead writer wrote is in that reading. 0 is no process. */
  look(processId: number): void {
    this.isRunning = processId > 0 && isRunning(processId);
    this.wasAbsent = this.isAbsent;
    this.isAbsent = processId > 0 && !this.isRunning;
    this.wasRunning ||= this.isRunning;
  }

  /** Says that a reading found something that had been written since the one before it. */
  noteGrowth(): void {
    this.changedAt = performance.now();
    this.isElsewhere ||= this.wasAbsent && !this.wasRunning;
  }

  /** Takes what a reading says of the file's end. A change in that ends a quiet spell too. */
  noteCondition(condition: string): void {
    if (condition !== this.condition) this.changedAt = performance.now();
    this.condition = condition;
  }

  get isQuiet(): boolean {
    return performance.now() - this.changedAt >= quietMilliseconds;
  }

  /** The process is known not to be running. */
  get isAbsentHere(): boolean {
    return this.isAbsent && !this.isElsewhere;
  }

  get hasDied(): boolean {
    return this.isAbsentHere && (this.wasRunning || this.isQuiet);
  }
}
