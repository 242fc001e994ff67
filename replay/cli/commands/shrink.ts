import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, relative, resolve } from 'node:path';
import type { Moment } from '../../analysis/moment.js';
import { counted } from '../../analysis/printable.js';
import { type ShrinkResult, shrinkTrace } from '../../analysis/shrink/shrink.js';
import { literal, testFile, testHeading } from '../../analysis/shrink/test-file.js';
import { warningLines } from '../../report/text.js';
import { saveFile, saveTrace } from '../../trace/io/save.js';
import { checkOutput, usageError, withTrace } from '../files.js';
import { printReport, showProgress } from '../print.js';
import { UserCheck, withPath } from './shrink-check.js';

/** The flags of `vkledger shrink`. */
export interface ShrinkFlags {
  readonly output?: string;
  readonly test?: string;
  readonly at?: Moment;
  readonly verify?: boolean;
  readonly json?: boolean;
}

type Report = Omit<ShrinkResult, 'trace' | 'test'> & { readonly output: string; readonly test: string };

const stemOf = (path: string): string => path.replace(/(\.(vkl|jsonl|ndjson|json|csv|gfxr))?(\.gz)?$/i, '');

function choosePaths(file: string, flags: ShrinkFlags): { output: string; test: string } {
  const output = flags.output ?? `${stemOf(basename(file))}.shrunk.vkl`;
  const test = flags.test ?? `${stemOf(output)}.test.mjs`;
  checkOutput(output, file);
  checkOutput(test, file);
  if (resolve(output) === resolve(test)) throw usageError('The trace and the test need a file each.');
  if (flags.test === undefined && existsSync(test) && !readFileSync(test, 'utf8').startsWith(testHeading)) {
    throw usageError(`${test} exists, and shrink did not write it. Name the test with --test.`);
  }
  return { output, test };
}

/** The command is run from the folder that it was given in, wherever the test runner starts. */
function commandTest(check: UserCheck, output: string, test: string): string {
  const [program, ...parameters] = withPath(check.command, relative('.', output));
  const imports = ["import { spawnSync } from 'node:child_process';", "import { fileURLToPath } from 'node:url';"];
  const folder = `${relative(dirname(test), '.').split(/[/\\]/).map(encodeURIComponent).join('/') || '.'}/`;
  return testFile(imports, check.describe(), [
    `const cwd = fileURLToPath(new URL(${literal(folder)}, import.meta.url));`,
    `const { status, signal } = spawnSync(${literal(program)}, ${literal(parameters)}, { cwd, stdio: 'ignore' });`,
    `expect(status ?? signal).toBe(${literal(check.outcome)});`,
  ]);
}

function formatReport(report: Report): string[] {
  const { description, eventsBefore, calls, startAllocations, minimal, output, test } = report;
  const start = startAllocations > 0 ? `, from a state of ${counted(startAllocations, 'allocation')}` : '';
  return [
    ...warningLines(report),
    `Shrunk ${counted(eventsBefore, 'event')} to ${counted(calls, 'call')}${start}: ${description}.`,
    `  trace  ${output}`,
    `  test   ${test}`,
    ...(minimal ? [] : ['Note: Not every call was tried on its own, so some may be left that are not needed.']),
  ];
}

/** `vkledger shrink`. With a command, it keeps what makes that end as it does on the whole trace. */
export async function runShrink(file: string, command: readonly string[], flags: ShrinkFlags): Promise<number> {
  const paths = choosePaths(file, flags);
  const check = command.length > 0 ? new UserCheck(command, paths.output) : undefined;
  try {
    const report = await withTrace(file, async (source): Promise<Report> => {
      const options = {
        at: flags.at,
        verify: flags.verify,
        fails: check?.fails,
        onProgress: showProgress('Shrinking'),
      };
      const { trace, test = '', ...result } = await shrinkTrace(source, options);
      const code = check ? commandTest(check, paths.output, paths.test) : test;
      saveTrace(trace, paths.output);
      saveFile('shrink', paths.test, (write) => write(new TextEncoder().encode(code)));
      return { ...result, description: check?.describe() ?? result.description, ...paths };
    });
    printReport(report, flags.json, () => formatReport(report));
    return 0;
  } finally {
    check?.close();
  }
}
