import { isTextTrace, readTextTrace } from '../trace/text-reader.js';
import { amended, type TextFormat } from './importer.js';

/** Our own text form, read through the same layers as the foreign ones. */
export const textTrace: TextFormat = {
  recognises: isTextTrace,
  read(open) {
    let damage: string | undefined;
    const trace = readTextTrace(function* () {
      const lines = open();
      for (let line = lines.next(); line !== undefined; line = lines.next()) yield line;
      damage = lines.damage;
    });
    return amended(trace, { damage: () => damage });
  },
};
