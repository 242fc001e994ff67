// Puts each fault of test/mutants into a scratch copy, and shows that the fuzzer finds it and shrinks it.
//   node scripts/mutants.mjs [--seed N] [--keep FOLDER] [NAME…]
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { buildSync } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const patches = join(root, 'test/mutants');
const mostSeconds = 60;
const mostCalls = 12;
/** This one shows only once the journal is long enough for an old state to get a copy of its own. */
const mostCallsOf = { 'old-state-shares-a-log': 24 };

const { values, positionals } = parseArgs({
  options: { seed: { type: 'string', default: '1' }, keep: { type: 'string' } },
  allowPositionals: true,
});

const campaign = `
  import { fuzz, saveFailure } from './replay/fuzz/index.js';
  const [options, folder] = process.argv.slice(2);
  const { runs, failures } = await fuzz(JSON.parse(options));
  for (const failure of failures) saveFailure(failure, folder);
  console.log(JSON.stringify({ runs, found: failures.map(({ violation, calls }) => ({ rule: violation.rule, calls })) }));`;

/** Builds a campaign with one fault in it, and gives its path. */
function buildMutant(name, scratch) {
  for (const part of ['src', 'replay', 'package.json'])
    cpSync(join(root, part), join(scratch, part), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  execFileSync('git', ['init', '--quiet'], { cwd: scratch });
  execFileSync('git', ['apply', '--unidiff-zero', join(patches, `${name}.patch`)], { cwd: scratch });
  const outfile = join(scratch, 'vkledger.js');
  const stdin = { contents: campaign, resolveDir: scratch };
  buildSync({ stdin, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  return outfile;
}

function hunt(name) {
  const scratch = mkdtempSync(join(tmpdir(), 'vkledger-mutant-'));
  try {
    const output = values.keep ? resolve(values.keep, name) : join(scratch, 'failures');
    const options = { seed: Number(values.seed), timeMs: mostSeconds * 1000, maxSteps: 300 };
    const command = [buildMutant(name, scratch), JSON.stringify(options), output];
    const startedAt = performance.now();
    const { stdout, stderr } = spawnSync(process.execPath, command, { encoding: 'utf8' });
    if (!stdout) throw new Error(`The fuzzer gave no report on ${name}: ${stderr}`);
    return { ...JSON.parse(stdout), seconds: (performance.now() - startedAt) / 1000 };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

const names =
  positionals.length > 0
    ? positionals
    : readdirSync(patches)
        .filter((file) => file.endsWith('.patch'))
        .map((file) => basename(file, '.patch'));
let caught = 0;
console.log('| fault | rule broken | runs | seconds, with shrinking | calls after shrinking |\n|---|---|---|---|---|');
for (const name of names) {
  const { runs, seconds, found } = hunt(name);
  const [failure] = found;
  if (failure && seconds <= mostSeconds && failure.calls <= (mostCallsOf[name] ?? mostCalls)) caught++;
  console.log(
    `| ${name} | ${failure?.rule ?? 'NOT FOUND'} | ${runs} | ${seconds.toFixed(1)} | ${failure?.calls ?? ''} |`,
  );
}
console.log(
  `\n${caught} of ${names.length} found within ${mostSeconds} s and shrunk to at most ${mostCalls} calls, or the fault's own limit.`,
);
process.exitCode = caught === names.length ? 0 : 1;
