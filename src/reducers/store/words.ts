/** No run has more words than this. Masking an index with it changes none, and tells V8 that its sums need no checks. */
export const enum Address {
  Mask = 0x3fffffff,
}

const wasmPageBytes = 65536;
/** Below this, copying into an array of twice the size is quick, and the slack is small. */
const growInPlaceFromBytes = 1 << 20;

/** A growing run of zeroed memory. */
export class Words {
  buffer: ArrayBuffer;
  /** Large runs live here: it grows without a copy, so growth is no pause and can go in small steps. */
  private memory: WebAssembly.Memory | undefined = undefined;

  constructor(bytes: number) {
    this.buffer = new ArrayBuffer(bytes);
  }

  /** Replaces `buffer` with one of at least `bytes` that starts with the same contents. */
  grow(bytes: number): void {
    const old = this.buffer;
    const pages = Math.ceil(Math.max(bytes, old.byteLength * (17 / 16)) / wasmPageBytes);
    if (this.memory) {
      this.memory.grow(pages - old.byteLength / wasmPageBytes);
      this.buffer = this.memory.buffer;
      return;
    }
    if (bytes >= growInPlaceFromBytes) this.memory = reserveAddressSpace(pages);
    this.buffer = this.memory?.buffer ?? new ArrayBuffer(Math.max(bytes, old.byteLength * 2));
    new Uint8Array(this.buffer).set(new Uint8Array(old));
  }
}

function reserveAddressSpace(pages: number): WebAssembly.Memory | undefined {
  try {
    return new WebAssembly.Memory({ initial: pages });
  } catch {
    // No WebAssembly here, or a limit on address space: a plain array does the same job, with pauses.
    return undefined;
  }
}
