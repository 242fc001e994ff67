import { invalidFile } from '../../trace/limits.js';
import type { TraceFormat } from '../format.js';
import { readLayerFile } from './layer-trace.js';
import { isRowFile, RowFile } from './rows.js';

export const layerProducer = 1;

/** What the Vulkan layer writes. The row files of other producers are asked for before this, in `formats.ts`. */
export const layerRecording: TraceFormat = {
  origin: 'layer',
  name: 'layer recording',
  picksGpu: true,
  recognisesBytes: isRowFile,
  read({ source, gpu }) {
    const file = new RowFile(source);
    if (file.producer === layerProducer) return readLayerFile(file, gpu);
    throw invalidFile(
      `This native recording is damaged, or is from a recorder newer than this vkledger (number ${file.producer}).`,
    );
  },
};
