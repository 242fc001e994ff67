// The traces that came with the page: inside it, or beside it on the local server.
import type { PageTraces } from '../../protocol.js';

type OnProgress = (fraction: number) => void;

/** A file that has yet to be read. */
export interface OfferedFile {
  readonly name: string;
  read(onProgress: OnProgress): Promise<Blob>;
}

function decode(base64: string): Uint8Array<ArrayBuffer> {
  const native = (Uint8Array as { fromBase64?(text: string): Uint8Array<ArrayBuffer> }).fromBase64;
  if (native) return native(base64);
  const characters = atob(base64);
  const bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return bytes;
}

async function unpack(base64: string): Promise<Blob> {
  const packed = new Response(decode(base64)).body as ReadableStream;
  return new Response(packed.pipeThrough(new DecompressionStream('gzip'))).blob();
}

function refusePiece(number: number, count: number): never {
  throw new Error(`This page is damaged: piece ${number} of the ${count} that hold its trace cannot be unpacked.`);
}

async function readEmbedded(index: number, onProgress: OnProgress): Promise<Blob> {
  if (document.readyState === 'loading') await new Promise((resolve) => addEventListener('DOMContentLoaded', resolve));
  if (!document.getElementById('trace-end')) {
    throw new Error('This page was cut short, and does not hold all of its trace.');
  }
  const pieces = [...document.querySelectorAll<HTMLTemplateElement>(`template.trace[data-index="${index}"]`)];
  const blobs: Blob[] = [];
  for (const piece of pieces) {
    blobs.push(await unpack(piece.content.textContent ?? '').catch(() => refusePiece(blobs.length + 1, pieces.length)));
    // This frees the text at once. A removed node would keep it until a collection, which an idle thread may never make.
    for (const text of piece.content.childNodes) text.nodeValue = '';
    onProgress(blobs.length / pieces.length);
  }
  return new Blob(blobs);
}

async function readServed(index: number): Promise<Blob> {
  const response = await fetch(index === 0 ? 'trace' : `trace${index + 1}`).catch(() => undefined);
  if (!response?.ok) throw new Error('The trace could not be loaded. Is `vkledger view` still running?');
  return response.blob();
}

/** Undefined for a page that came without a trace. */
export function pageTraces(): PageTraces | undefined {
  const { trace, name = '', secondName } = document.body.dataset;
  if (!trace) return undefined;
  return { place: trace as PageTraces['place'], names: secondName === undefined ? [name] : [name, secondName] };
}

export function offeredBy({ place, names }: PageTraces): OfferedFile[] {
  return names.map((name, index) => ({
    name,
    read: (onProgress) => (place === 'served' ? readServed(index) : readEmbedded(index, onProgress)),
  }));
}
