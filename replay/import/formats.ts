import { show } from '../../src/internal.js';
import type { TraceOrigin } from '../trace/trace.js';
import type { TraceFormat } from './format.js';
import { gfxreconstructCapture } from './gfxreconstruct/capture.js';
import { layerRecording } from './layer/format.js';
import { lifetimeTable } from './lifetimes.js';
import { binaryTrace, textTrace, textTraceDocument, writtenOrigins } from './own-forms.js';
import { pytorchSnapshot } from './pytorch/format.js';
import { vmaDump } from './vma/dump.js';
import { vmaHeaderRows } from './vma/header-rows.js';
import { vmaRecording } from './vma/recording.js';

/** Every kind of file that we read, in the order that they are asked. */
export const formats: readonly TraceFormat[] = [
  binaryTrace,
  pytorchSnapshot,
  textTraceDocument,
  textTrace,
  vmaHeaderRows,
  layerRecording,
  gfxreconstructCapture,
  vmaDump,
  vmaRecording,
  lifetimeTable,
];

/** `a vkledger trace, a GFXReconstruct capture, … or a lifetime table`. */
export function listFormats(): string {
  const names = [...new Set(formats.map(({ name }) => `a ${name}`))];
  return `${names.slice(0, -1).join(', ')} or ${names.at(-1)}`;
}

/** What a file of this origin is called, without an article. An origin is any text that a file holds. */
export function nameOfOrigin(origin: TraceOrigin): string {
  const known = formats.find((format) => format.origin === origin)?.name ?? writtenOrigins.get(origin);
  return known ?? `trace from ${show(origin)}`;
}
