import { createAllocator, type Device, hashState, simulatedDevice } from '../../../src/index.js';
import { summarizeTrace } from '../../analysis/summary.js';
import { openBytes } from '../../import/open.js';
import { verifyTrace } from '../../player/verify.js';
import { recordToBytes } from '../../record/memory-recording.js';
import { formatRows, summaryRows, validationRows } from '../../report/summary-text.js';
import { saveTrace } from '../../trace/io/save.js';
import { isVulkan, reportFileOf, withDevice } from '../device-option.js';
import { checkOutput } from '../files.js';
import { counted, printReport } from '../print.js';
import { playScene } from './demo-scene.js';

/** The flags of `vkledger demo`. */
export interface DemoOptions {
  readonly device: string;
  readonly validation?: boolean;
  readonly output?: string;
  readonly json?: boolean;
}

function recordScene(device: Device): { bytes: Uint8Array; liveHash: string } {
  // Only a scene that ran out of memory half-way leaves anything, and its error says more than a leak report.
  const allocator = createAllocator({ device, onLeaks() {} });
  try {
    const recording = recordToBytes(allocator);
    return playScene(allocator, () => ({ bytes: recording.close(), liveHash: hashState(allocator.state) }));
  } finally {
    allocator.destroy();
  }
}

/** `vkledger demo`: allocates, records, replays and compares. */
export async function runDemo(options: DemoOptions): Promise<number> {
  const { output } = options;
  if (output !== undefined) checkOutput(output, reportFileOf(options.device));
  const { result, validationMessages } = await withDevice(options, (device) =>
    recordScene(device && 'profile' in device ? device : simulatedDevice(device ?? options.device)),
  );
  const { bytes, liveHash } = result;
  const trace = openBytes(bytes);
  const summary = summarizeTrace(trace);
  const verification = verifyTrace(trace);
  if (output !== undefined) saveTrace(trace, output);
  const equal = summary.stateHash === liveHash;
  const isVerified = verification.outcome === 'verified';
  const report = { ...summary, liveHash, equal, verification, validationMessages, output };
  const checks = [
    ['live allocator', liveHash],
    ['replay', `${summary.stateHash}  ${equal ? 'equal' : 'DIFFERENT'}`],
    ['decided again', isVerified ? 'every placement the same' : `DIVERGED at event ${verification.divergence?.event}`],
    ...validationRows(validationMessages),
  ];
  const file = output ?? 'demo.vkl';
  printReport(report, options.json, () => [
    `Loaded a level and streamed its terrain on ${summary.device}${isVulkan(options.device) ? '' : ' (simulated)'}:`,
    ...formatRows(summaryRows(summary).filter(([label]) => label !== 'state hash')),
    '',
    `Recorded ${counted(summary.events, 'event')} and replayed them with no GPU. State hashes:`,
    ...formatRows(checks),
    '',
    output === undefined ? `To keep the trace: vkledger demo -o ${file}` : `The trace is in ${file}.`,
    `Then try: vkledger explain ${file}, vkledger compare ${file}, vkledger view ${file}`,
  ]);
  return equal && isVerified && !validationMessages?.length ? 0 : 1;
}
