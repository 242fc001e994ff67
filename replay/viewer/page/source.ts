/** The trace that came with the page: inside it, or beside it on the local server. */

type OnProgress = (fraction: number) => void;

function decode(base64: string): Uint8Array<ArrayBuffer> {
  const native = (Uint8Array as { fromBase64?(text: string): Uint8Array<ArrayBuffer> }).fromBase64;
  if (native) return native(base64);
  const characters = atob(base64);
  const bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return bytes;
}

async function readEmbedded(onProgress: OnProgress): Promise<Blob> {
  if (document.readyState === 'loading') await new Promise((resolve) => addEventListener('DOMContentLoaded', resolve));
  if (!document.getElementById('trace-end'))
    throw new Error('This page was cut short, and does not hold all of its trace.');
  const pieces = [...document.querySelectorAll('script.trace')];
  const blobs: Blob[] = [];
  let pauseAt = 0;
  for (const piece of pieces) {
    blobs.push(new Blob([decode(piece.textContent ?? '')]));
    piece.remove();
    if (performance.now() < pauseAt) continue;
    onProgress(blobs.length / pieces.length);
    await new Promise((resolve) => setTimeout(resolve));
    pauseAt = performance.now() + 30;
  }
  return new Blob(blobs);
}

async function readServed(): Promise<Blob> {
  const response = await fetch('trace').catch(() => undefined);
  if (!response?.ok) throw new Error('The trace could not be loaded. Is `vkledger view` still running?');
  return response.blob();
}

/** Undefined for a page that came without a trace. */
export function givenTrace(): { name: string; read(onProgress: OnProgress): Promise<Blob> } | undefined {
  const { trace, name = '' } = document.body.dataset;
  return trace ? { name, read: trace === 'served' ? readServed : readEmbedded } : undefined;
}
