// What the layer costs a program, beside GFXReconstruct.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { captureEnvironment, isLayerMissing } from '../dist/replay/import/gfxreconstruct/layer.js';
import { compileLayer } from '../dist/replay/record/native/compile.js';
import { layerEnvironment } from '../dist/replay/record/native/environment.js';
import { findLayer } from '../dist/replay/record/native/find-layer.js';
import { realPrograms } from '../test/native/layer/real-programs.mjs';
import { median, printHead, printRow, times } from './report.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));
const conda = process.env.VKLEDGER_CONDA ?? join(root, '.cache/conda');
const rounds = 9;

export function benchLayer({ vma }) {
  const folder = mkdtempSync(join(tmpdir(), 'vkledger-bench-'));
  const build = (compiler, source, ...flags) => {
    const program = join(folder, compiler);
    execFileSync(compiler, ['-O2', '-g', '-w', ...flags, join(root, source), '-o', program, '-pthread', '-lvulkan']);
    return program;
  };
  try {
    const engine = vma && build('g++', 'test/native/programs/vma-threads.cpp', '-DNDEBUG', `-I${conda}/include/vma`);
    benchCalls(folder, {
      'create, query, bind and destroy': [build('gcc', 'bench/layer-calls.c'), 150_000],
      ...(engine && {
        'VMA, 1,000 live': [engine, 1, 150_000, 1000],
        'VMA, 20,000 live': [engine, 1, 150_000, 20_000],
        'VMA, 4 threads with 5,000 live each': [engine, 4, 37_500, 5000],
      }),
    });
    if (engine) benchRecord(folder, [engine, 1, 150_000, 20_000]);
    benchRealPrograms(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Runs a command in an empty folder. Gives what it printed, how long it took, and the bytes that it left there. */
function run(folder, [program, ...args], environment) {
  const cwd = join(folder, 'run');
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd);
  const start = performance.now();
  const options = { cwd, env: environment(join(cwd, 'output')), encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] };
  const stdout = execFileSync(program, args.map(String), options);
  const bytes = readdirSync(cwd).reduce((sum, name) => sum + statSync(join(cwd, name)).size, 0);
  return { cwd, printed: Number(stdout), seconds: (performance.now() - start) / 1000, bytes };
}

const unrecorded = () => process.env;
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

function benchCalls(folder, cases) {
  const layer = findLayer();
  const recorded = (flight) => (output) => layerEnvironment(layer, { output, flight });
  const title = `150,000 buffers: CPU time without start-up, and the median of ${rounds} rounds' ratios to it`;
  printHead(title, 'program', 'unrecorded', 'layer', 'its file', 'flight of 4 MiB', 'GFXReconstruct', 'its file');
  for (const [name, command] of Object.entries(cases)) {
    const ways = [unrecorded, recorded(), recorded(2 ** 22)];
    const runs = Array.from({ length: rounds }, () => ways.map((way) => run(folder, command, way)));
    const bare = median(runs.map(([first]) => first.printed));
    const ratio = (index) => times(median(runs.map((round) => round[index].printed / round[0].printed)));
    const capture = isLayerMissing() ? undefined : run(folder, command, captureEnvironment);
    const theirs = capture ? [times(capture.printed / bare), megabytes(capture.bytes)] : ['', ''];
    printRow(name, `${bare.toFixed(0)} ms`, ratio(1), megabytes(runs[0][1].bytes), ratio(2), ...theirs);
  }
}

function benchRecord(folder, command) {
  const record = [process.execPath, join(root, 'dist/cli/vkledger.js'), 'record', '-o', 'game.vkl'];
  const time = (...flags) => run(folder, [...record, ...flags, '--', ...command], unrecorded).seconds;
  const ours = median([time(), time(), time()]);
  const theirs = isLayerMissing() ? Number.NaN : time('--gfxreconstruct');
  printHead('All of `vkledger record` on VMA with 20,000 live, by the clock', 'layer', 'GFXReconstruct', 'ratio');
  printRow(`${ours.toFixed(2)} s`, `${theirs.toFixed(2)} s`, times(ours / theirs));
}

function benchRealPrograms(folder) {
  const layer = join(folder, 'timed');
  const flags = [join(root, 'bench/layer-timer.c'), '-Wl,--wrap=pthread_mutex_lock,--wrap=pthread_mutex_unlock'];
  const problem = compileLayer('linux', layer, { flags });
  if (problem) throw new Error(problem);
  printHead('CPU time of real programs, 100 frames of each scene', 'program', 'in all', 'in the layer', 'share');
  for (const [name, { command, env }] of Object.entries(realPrograms(100))) {
    if (spawnSync('which', ['xvfb-run', command[0]]).status !== 0) continue;
    const environment = (output) => layerEnvironment(layer, { output }, { ...process.env, ...env });
    const { cwd } = run(folder, ['xvfb-run', '-a', ...command], environment);
    const [inside, all] = readFileSync(join(cwd, 'times.txt'), 'utf8').split(' ').map(Number);
    printRow(name, `${all.toFixed(0)} ms`, `${inside.toFixed(1)} ms`, `${((100 * inside) / all).toFixed(2)}%`);
  }
}
