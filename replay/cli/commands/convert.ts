import { statSync } from 'node:fs';
import { writePerfetto } from '../../analysis/export/perfetto.js';
import { dumpOf } from '../../analysis/export/vma-dump.js';
import { findMoment, type Moment, walkTo } from '../../analysis/moment.js';
import { walkedTrace } from '../../analysis/walk.js';
import { caveatsOf } from '../../analysis/wording.js';
import { saveFile, saveTrace } from '../../trace/io/save.js';
import { stripLedger } from '../../trace/strip.js';
import type { Trace } from '../../trace/trace.js';
import type { WriteResult } from '../../trace/write.js';
import { checkOutput, usageError, withTrace } from '../files.js';
import { type OutputFormat, outputFormats } from '../formats.js';
import { counted, formatNotes, formatSize, printReport, showProgress } from '../print.js';

/** The flags of `vkledger convert`. */
export interface ConvertFlags {
  readonly format?: OutputFormat;
  readonly at?: Moment;
  readonly strip?: boolean;
  readonly json?: boolean;
}

type Written = Pick<WriteResult, 'events'> & Partial<WriteResult> & { readonly hint?: string };

function formatOf(output: string): OutputFormat {
  const names = Object.keys(outputFormats) as OutputFormat[];
  const format = names.find((name) =>
    outputFormats[name].endings.some((ending) => output.toLowerCase().endsWith(ending)),
  );
  if (format !== undefined) return format;
  const known = names.map((name) => `${outputFormats[name].endings[0]} (${name})`).join(', ');
  throw usageError(`The name ${output} tells no format. End it in ${known}, or give --format.`);
}

function writeDump(trace: Trace, output: string, { at = 'end', strip }: ConvertFlags): Written {
  const { ledger, events, ending } = walkTo(trace, at, { onProgress: showProgress('Replaying') });
  const dump = dumpOf(strip ? stripLedger(ledger) : ledger, trace.header);
  saveFile('convert', output, (write) => write(new TextEncoder().encode(`${dump}\n`)));
  const isEmpty = at === 'end' && ledger.totals().allocationCount === 0;
  return {
    events,
    ending,
    hint: isEmpty ? 'Nothing is live at the end. --at peak shows the fullest moment.' : undefined,
  };
}

function writeHistory(
  whole: Trace,
  output: string,
  format: Exclude<OutputFormat, 'vma-json'>,
  flags: ConvertFlags,
): Written {
  const { at = 'end', strip } = flags;
  const until = findMoment(whole, at, { onProgress: showProgress('Searching') });
  // Found out first, or a shorter trace than was asked for would have replaced the output.
  if (typeof at === 'number') walkTo(whole, at);
  const trace = Number.isFinite(until) ? walkedTrace(whole, { until }) : whole;
  const onProgress = showProgress('Converting');
  if (format !== 'perfetto') return saveTrace(trace, output, { format, strip, onProgress });
  return saveFile('convert', output, (write) => writePerfetto(trace, write, { strip, onProgress }));
}

/** `vkledger convert`: any file that we read, as a binary or text trace, a VMA dump or a Perfetto trace. */
export async function runConvert(input: string, output: string, flags: ConvertFlags): Promise<number> {
  const format = flags.format ?? formatOf(output);
  checkOutput(output, input);
  const report = await withTrace(input, (trace) => {
    const { events, ending, hint } =
      format === 'vma-json' ? writeDump(trace, output, flags) : writeHistory(trace, output, format, flags);
    return {
      output,
      format,
      events,
      bytes: statSync(output).size,
      stripped: flags.strip === true,
      truncated: ending?.truncated ?? false,
      damage: ending?.damage,
      estimatedSizes: trace.header.estimatedSizes === true,
      notes: [...caveatsOf(trace.header, ending), ...(hint ? [hint] : [])],
    };
  });
  const what = format === 'vma-json' ? `the state at event ${report.events}` : counted(report.events, 'event');
  const how = `${outputFormats[format].description}${report.stripped ? ' without names' : ''}`;
  printReport(report, flags.json, () => [
    `Wrote ${what} to ${output}: ${how}, ${formatSize(report.bytes)}.`,
    ...formatNotes(report.notes),
  ]);
  return 0;
}
