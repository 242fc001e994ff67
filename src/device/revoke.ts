/** Takes a buffer over, and drops it. */
let swallow: ((bytes: Uint8Array<ArrayBuffer>) => void) | undefined;

/**
 * Node 20 has no transfer(), and its structuredClone silently copies an external buffer. A byte stream takes it. One
 * stream serves for all, since only a major collection can free one.
 */
function openDrain(): NonNullable<typeof swallow> {
  let controller: ReadableByteStreamController;
  const start = (given: ReadableByteStreamController): void => {
    controller = given;
  };
  const reader = new ReadableStream({ type: 'bytes', start }).getReader();
  return (bytes) => {
    controller.enqueue(bytes);
    void reader.read();
  };
}

/** Detaches the view's whole ArrayBuffer, so that every array over it has length 0. */
export function revoke(view: Uint8Array): void {
  const buffer = view.buffer as ArrayBuffer & { transfer?(length: number): ArrayBuffer };
  if (buffer.byteLength === 0) return;
  if (buffer.transfer) {
    buffer.transfer(0);
    return;
  }
  swallow ??= openDrain();
  swallow(new Uint8Array(buffer));
}
