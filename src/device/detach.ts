/** Detaches the view's whole ArrayBuffer, so that every array over it has length 0. */
export function detach(view: Uint8Array): void {
  const buffer = view.buffer as ArrayBuffer & { transfer?(length: number): ArrayBuffer };
  if (buffer.byteLength === 0) return;
  if (buffer.transfer) {
    buffer.transfer(0);
    return;
  }
  // Node 20 has no transfer(), and its structuredClone silently copies an external buffer. A byte stream takes it.
  new ReadableStream({ type: 'bytes', start: (controller) => controller.enqueue(new Uint8Array(buffer)) });
}
